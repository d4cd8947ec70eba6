/** `deno task demo` runs a batch against a misbehaving API. `deno task demo URL...` gets your URLs. */
import { BearerAuthorizer, createLoader, type Loader, Resolver } from "@steadfetch/http";
import { startApi } from "./api.ts";
import { Timeline } from "./timeline.ts";

const paths = Array.from({ length: 40 }, (_, index) => `/tracks/${index + 1}`);

/** Gets all the targets at once, and adds up what the loader reports of them. */
async function getAll(loader: Loader, targets: string[], timeline: Timeline) {
  const totals = { successes: 0, attempts: 0, "bytes sent": 0, "bytes received": 0 };
  loader.service.addConsumptionObserver(({ attempts, bytesUploaded, bytesDownloaded }) => {
    totals.attempts += attempts;
    totals["bytes sent"] += bytesUploaded;
    totals["bytes received"] += bytesDownloaded;
  });
  const results = await Promise.allSettled(
    targets.map(async (url) => await loader.get(url).bytes()),
  );
  timeline.flush();
  for (const result of results) {
    if (result.status === "fulfilled") totals.successes++;
    else console.error(`Failed: ${result.reason.message}`);
  }
  if (totals.successes < targets.length) Deno.exitCode = 1;
  return { ...totals, successes: `${totals.successes} of ${targets.length}` };
}

async function withSteadfetch() {
  const timeline = new Timeline();
  await using api = startApi(timeline.narrate);
  const [origin] = api.hosts;
  const saved = [api.firstToken];
  using loader = createLoader({
    baseUrl: origin,
    resolver: new Resolver({ addresses: { [origin]: api.hosts } }),
    authorizers: [
      new BearerAuthorizer({ origins: [origin], getToken: () => saved.pop() ?? api.refresh() }),
    ],
    onEvent: timeline.onEvent,
  });
  return { ...await getAll(loader, paths, timeline), refreshes: api.counts.refreshes };
}

/** The head of a message as HTTP/1.1 would write it, which is how Steadfetch counts. */
function sizeOf(firstLine: string, headers: Headers): number {
  const lines = [`${firstLine} HTTP/1.1`, ...[...headers].map((pair) => pair.join(": "))];
  return `${lines.join("\r\n")}\r\n\r\n`.length;
}

async function withBareFetch() {
  await using api = startApi();
  const totals = { successes: 0, attempts: 0, "bytes sent": 0, "bytes received": 0 };
  const headers = new Headers({ authorization: `Bearer ${api.firstToken}` });
  await Promise.allSettled(paths.map(async (path) => {
    totals.attempts++;
    totals["bytes sent"] += sizeOf(`GET ${path}`, headers);
    const response = await fetch(api.hosts[0] + path, { headers });
    const body = await response.bytes();
    totals["bytes received"] += sizeOf(`${response.status}`, response.headers) + body.length;
    if (response.ok) totals.successes++;
  }));
  const successes = `${totals.successes} of ${paths.length}`;
  return { ...totals, successes, refreshes: api.counts.refreshes };
}

function printTotals(columns: Record<string, Record<string, string | number>>): void {
  const print = (label: string, cells: (string | number)[]) =>
    console.log(
      label.padEnd(15) + cells.map((cell) => cell.toLocaleString("en").padStart(12)).join(""),
    );
  console.log();
  print("", Object.keys(columns));
  const totals = Object.values(columns);
  for (const label of Object.keys(totals[0])) print(label, totals.map((each) => each[label]));
}

if (Deno.args.length > 0) {
  const timeline = new Timeline();
  using loader = createLoader({ onEvent: timeline.onEvent });
  printTotals({ Steadfetch: await getAll(loader, Deno.args, timeline) });
} else {
  console.log(`${paths.length} calls at once, through bare fetch and then through Steadfetch:\n`);
  printTotals({ "bare fetch": await withBareFetch(), Steadfetch: await withSteadfetch() });
}
