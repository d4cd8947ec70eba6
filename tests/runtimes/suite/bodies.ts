/** Encodings, charsets, streams and progress. */
import { fails, holds, same, until } from "./check.ts";
import { collect } from "./stage.ts";

export const { cases, test } = collect();

const TEXT = "compress me ".repeat(1000);
const streamOf = (...chunks: string[]) =>
  new ReadableStream({
    start(stream) {
      for (const chunk of chunks) stream.enqueue(new TextEncoder().encode(chunk));
      stream.close();
    },
  });

test("gzip is decoded, and maxResponseBytes counts what comes out", async (stage) => {
  const loader = (await stage.mock(["gzip", TEXT])).loader();
  same(await loader.get("/").text(), TEXT);
  await fails(loader.get("/", { maxResponseBytes: 5000 }).text(), { code: "body_too_large" });
});

test("a copy of a gzip response has headers that are true of its body", async (stage) => {
  const server = await stage.mock(["gzip", TEXT]);
  const seen = [];
  const response = await server.loader().fetch("/", { onProgress: (each) => seen.push(each) });
  same(["content-encoding", "content-length"].map((name) => response.headers.get(name)), [
    null,
    null,
  ]);
  same([response.url, await response.text()], [`${server.origin}/`, TEXT]);
  same(seen.at(-1), { direction: "download", loaded: TEXT.length });
});

for (
  const [charset, bytes, text] of [
    ["iso-8859-1", [0x63, 0xe9, 0x80], "cé€"],
    ["windows-1251", [0xe4, 0xe0], "да"],
    ["shift_jis", [0x93, 0xfa, 0x96, 0x7b], "日本"],
    ["gbk", [0xd6, 0xd0, 0xce, 0xc4], "中文"],
    ["euc-kr", [0xc7, 0xd1], "한"],
    ["unheard-of", [0xc3, 0xa9], "é"],
  ]
) {
  test(`text and JSON are read in the charset ${charset}`, async (stage) => {
    const answer = ["bytes", [0x22, ...bytes, 0x22], `application/json; charset=${charset}`];
    const loader = (await stage.mock(answer)).loader();
    same([await loader.get("/").text(), await loader.get("/").json()], [`"${text}"`, text]);
  });
}

test("JSON is read after a byte order mark, in UTF-8 and UTF-16", async (stage) => {
  for (const bytes of [[0xef, 0xbb, 0xbf, 0x37], [0xff, 0xfe, 0x37, 0], [0xfe, 0xff, 0, 0x37]]) {
    same(
      await (await stage.mock(["bytes", bytes, "application/json"])).loader().get("/").json(),
      7,
    );
  }
});

test("bytes and blob give the body as it came", async (stage) => {
  const loader = (await stage.mock(["bytes", [0, 255], "image/png"])).loader();
  same([...await loader.get("/").bytes()], [0, 255]);
  const blob = await loader.get("/").blob();
  same([blob.type, blob.size], ["image/png", 2]);
});

test("a stream gives chunks as they come, and cancelling it hangs up", async (stage) => {
  const server = await stage.raw(["stall", "first and the rest", 5]);
  const reader = (await server.loader().get("/").stream()).getReader();
  same(new TextDecoder().decode((await reader.read()).value), "first");
  await reader.cancel();
  await until("the hang-up", async () => (await server.requests())[0].hungUp);
});

// A browser resumes only within the page's origin: see browser_test.ts.
test("a stream that is cut goes on from the next byte", async (stage) => {
  const server = await stage.raw(["ranged", "0123456789", 4]);
  const stream = await server.loader().get("/").stream();
  same(await new Response(stream).text(), "0123456789");
  same((await server.requests()).at(-1).headers.range, "bytes=4-");
}, ["chromium"]);

test("a stream that is cut and cannot go on is an error", async (stage) => {
  const stream = await (await stage.raw(["cutLater", "0123456789", 4])).loader().get("/").stream();
  await fails(stream.pipeTo(new WritableStream()), { name: "NetworkError", code: "body_cut" });
});

test("an upload with onProgress keeps its Content-Length and its type", async (stage) => {
  const server = await stage.mock(200);
  const loaded = [];
  const onProgress = (each) => each.direction === "upload" && loaded.push(each.loaded);
  await server.loader().post("/", { body: "x".repeat(300_000), onProgress }).text();
  const [{ headers, body }] = await server.requests();
  same([headers["content-length"], body.length, loaded.at(-1)], ["300000", 300_000, 300_000]);
  holds(/^text\/plain; ?charset=utf-8$/i.test(headers["content-type"]), "it is text");
  same(loaded.length > 1, stage.here({ deno: true, node: true }, false));
});

test("a form arrives whole on a retry, with onProgress or without", async (stage) => {
  for (const onProgress of [undefined, () => {}]) {
    const body = new FormData();
    body.set("name", "é");
    body.set("file", new File(["content"], "a.txt"));
    const server = await stage.mock(503, ["form"]);
    const fields = await server.loader().put("/", { body, onProgress }).json();
    same(fields, { name: "é", file: "a.txt: content" });
  }
});

// A browser streams an upload only over HTTP/2 and later.
test("a stream is sent once, and a function makes one for each attempt", async (stage) => {
  const server = await stage.mock(503, 503, ["echo"]);
  await fails(server.loader().put("/", { body: streamOf("a", "b") }), { status: 503 });
  same((await server.loader().put("/", { body: () => streamOf("c", "d") }).json()).body, "cd");
  same((await server.requests()).map(({ body }) => body), ["ab", "cd", "cd"]);
}, ["chromium"]);
