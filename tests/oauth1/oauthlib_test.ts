import { generateKeyPairSync } from "node:crypto";
import { assertEquals } from "@std/assert";
import { Random } from "../support/random.ts";
import { testWith } from "../support/tools.ts";
import { type Case, oauthlib, verify } from "./oauthlib.ts";
import { sign } from "./support.ts";

const PIECES = [..."aZ09-._~+!*'() &=%/:;,@$?#\"é日😀", "%20", "", "a", "a1", "a-"];
const METHODS = ["HMAC-SHA1", "HMAC-SHA256", "RSA-SHA1", "PLAINTEXT"] as const;

function text(random: Random): string {
  return Array.from({ length: random.integer(0, 4) }, () => random.pick(PIECES)).join("");
}

/** Repeated names and empty values, in each of the spellings that clients use. */
function form(random: Random): string {
  const names = [text(random) + "n", "a", "A", "a1", "a-"];
  const spell = (value: string) =>
    random.pick([
      encodeURIComponent(value),
      encodeURIComponent(value).replace(/%../g, (escape) => escape.toLowerCase()),
      String(new URLSearchParams({ v: value })).slice(2),
    ]);
  return Array.from({ length: random.integer(0, 5) }, () => {
    const name = spell(random.pick(names));
    return random.chance(0.1) ? name : `${name}=${spell(text(random))}`;
  }).join("&");
}

async function randomCase(random: Random, keys: { pems: string[]; publicKey: string }) {
  const signatureMethod = random.pick(METHODS);
  const scheme = signatureMethod === "PLAINTEXT" ? "https" : random.pick(["http", "HTTPS"]);
  const host = random.pick(["example.com", "API.Example.COM", "127.0.0.1", "[::1]"]) +
    random.pick(["", ":80", ":443", ":8080"]);
  const path = random.pick(["", "/", "/Photos/a b", "/é/%7Ex", "/a+b/!*'()", "/a%2Fb"]);
  const fields = form(random);
  const [type, body] = random.pick(
    [
      [undefined, undefined],
      [undefined, new URLSearchParams(fields)],
      [undefined, fields],
      ["application/x-www-form-urlencoded", fields],
      ["application/x-www-form-urlencoded; charset=utf-8", new TextEncoder().encode(fields)],
      [undefined, new Blob([fields], { type: "application/x-www-form-urlencoded" })],
      ["application/json", JSON.stringify({ fields })],
    ] as const,
  );
  const consumerSecret = text(random);
  const tokens = random.chance(0.7) ? { token: "t+/= é", tokenSecret: text(random) } : undefined;
  const signed = await sign({
    method: body === undefined ? random.pick(["GET", "DELETE"]) : random.pick(["POST", "patch"]),
    url: `${scheme}://${host}${path}?${form(random)}${random.pick(["", "#part"])}`,
    headers: type ? { "content-type": type } : {},
    body,
  }, {
    consumerKey: random.pick(["key", "k e/y+"]),
    consumerSecret,
    signatureMethod,
    privateKey: signatureMethod === "RSA-SHA1" ? random.pick(keys.pems) : undefined,
    placement: random.pick(["header", "query"] as const),
    realm: random.pick([undefined, "Photos", "https://example.com/"]),
    bodyHash: random.chance(0.3),
    version: random.pick([undefined, false]),
  }, tokens);
  const sent = new Request(signed.url, { method: signed.method, headers: signed.headers, body });
  return {
    method: sent.method,
    url: sent.url.replace(/#.*/, ""),
    headers: Object.fromEntries(sent.headers),
    body: await sent.text(),
    consumerSecret,
    tokenSecret: tokens?.tokenSecret,
    publicKey: keys.publicKey,
  };
}

testWith([oauthlib], "OAuth1Client: oauthlib accepts 1,000 random requests", async () => {
  const { privateKey, publicKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const keys = {
    pems: (["pkcs1", "pkcs8"] as const).map((type) =>
      `${privateKey.export({ type, format: "pem" })}`
    ),
    publicKey: String(publicKey.export({ type: "spki", format: "pem" })),
  };
  const random = new Random(5849);
  const cases: Case[] = [];
  while (cases.length < 1000) cases.push(await randomCase(random, keys));
  const verdicts = await verify(cases);
  assertEquals(cases.filter((_, index) => !verdicts[index]).slice(0, 3), []);

  const altered = cases.slice(0, 100).map((one) => ({
    ...one,
    method: "PUT",
    consumerSecret: "?!?!?",
  }));
  assertEquals(new Set(await verify(altered)), new Set([false]));
});
