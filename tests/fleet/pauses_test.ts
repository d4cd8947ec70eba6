/** Limiters that share a store obey each other's pauses. On fake time. */
import {
  assert,
  assertEquals,
  assertGreater,
  assertGreaterOrEqual,
  assertLess,
  assertRejects,
} from "@std/assert";
import { RateLimitError } from "@steadfetch/http";
import { Fleet, ITEMS, KEY } from "./model.ts";

for (const requestsPerSecond of [5, 200, Infinity]) {
  Deno.test(`at ${requestsPerSecond} a second, Retry-After stops all within 150 ms`, async () => {
    await using fleet = new Fleet({ requestsPerSecond, latency: 20 });
    const [told] = fleet.addMany(4).map((member) => member.keepBusy(3));
    await fleet.run(1000);
    const before = told.refuseNext(2).sent.length;
    await fleet.run(7000);
    const toldAt = told.sent[before] + 20;
    assertEquals(fleet.sentBetween(toldAt + 150, toldAt + 2000), 0);
    for (const member of fleet.members) assertGreater(member.sentBetween(toldAt + 2000, 8000), 0);
  });
}

Deno.test("a process that has just started, or was idle, obeys a pause", async () => {
  await using fleet = new Fleet();
  const [told, idle] = fleet.addMany(2);
  await fleet.settle(idle.call());
  assertEquals(await fleet.settle(told.refuseNext(30).call({ retry: 0 })), 429);
  await fleet.run(1000);
  const newcomer = fleet.add();
  await fleet.settle(Promise.all([idle.call(), newcomer.call()]));
  for (const { sent } of [idle, newcomer]) assert(sent.at(-1) >= 30_000 && sent.at(-1) < 30_050);
  assertLess(newcomer.operations, 35);
});

Deno.test("a pause that is too long for a call turns it away, with nothing sent", async () => {
  await using fleet = new Fleet({ requestsPerSecond: 10 });
  await fleet.settle(fleet.add().refuseNext(600).call());
  await fleet.run(10);
  const newcomer = fleet.add();
  const { retryAt } = await fleet.settle(assertRejects(() => newcomer.call(), RateLimitError));
  assertEquals(retryAt - fleet.time.start, fleet.sent[0] + 600_000);
  assertEquals([newcomer.sent, newcomer.link.writes], [[], 0]);
});

Deno.test("a quota that has reached zero pauses the others", async () => {
  await using fleet = new Fleet();
  const [told, other] = fleet.addMany(2);
  told.script.push({ headers: { "ratelimit-remaining": "0", "ratelimit-reset": "5" } });
  await fleet.settle(told.call());
  await fleet.run(10);
  await fleet.settle(other.call());
  assertGreaterOrEqual(other.sent[0], 5000);
});

Deno.test("a pause that grows holds the calls that were sitting it out", async () => {
  await using fleet = new Fleet();
  const [first, second] = fleet.addMany(2);
  first.limiter.pause(ITEMS, 2500);
  await fleet.run(10);
  const call = second.call();
  await fleet.run(2400);
  first.limiter.pause(ITEMS, 2000);
  await fleet.settle(call);
  assertGreaterOrEqual(second.sent[0], 4410);
});

Deno.test("a partition's pause holds for that partition alone, and does not name it", async () => {
  await using fleet = new Fleet({ requestsPerSecond: 100 });
  await fleet.settle(fleet.add().refuseNext(5).call({ partition: "ann@example.com", retry: 0 }));
  await fleet.run(10);
  assert(!(await fleet.store.get(KEY)).includes("ann"));
  const other = fleet.add();
  const ends = ["ann@example.com", "bob@example.com", undefined]
    .map((partition) => other.call({ partition }).then(() => Math.floor(fleet.now / 1000)));
  assertEquals(await fleet.settle(Promise.all(ends)), [5, 0, 0]);
});

Deno.test("pause() holds every partition of every process", async () => {
  await using fleet = new Fleet({ latency: 10 });
  for (const partition of ["ann", undefined]) fleet.add().keepBusy(1, { partition });
  await fleet.run(500);
  fleet.add().limiter.pause(ITEMS, 1000);
  await fleet.run(1500);
  assertEquals(fleet.sentBetween(620, 1500), 0);
  for (const { sent } of fleet.members.slice(0, 2)) assertGreater(sent.at(-1), 1900);
});

Deno.test("reset() lifts the pauses of every process, and later ones hold again", async () => {
  await using fleet = new Fleet();
  const [operator, waiting, refusing] = fleet.addMany(3);
  await fleet.settle(refusing.refuseNext(3000).call({ partition: "ann" }));
  operator.limiter.pause(ITEMS, 50_000);
  await fleet.run(10);
  const call = waiting.call();
  await fleet.run(2000);
  operator.limiter.reset(ITEMS);
  await fleet.settle(call);
  assertLess(fleet.now, 3100);

  // A process that was idle finds out through the first call that it turns away.
  await fleet.run(600_000);
  await fleet.settle(assertRejects(() => refusing.call({ partition: "ann" }), RateLimitError));
  await fleet.run(10);
  assertEquals(await fleet.settle(refusing.call({ partition: "ann" })), 204);

  await fleet.settle(refusing.refuseNext(100).call());
  await fleet.run(2000);
  await fleet.settle(assertRejects(() => operator.call(), RateLimitError));
  await fleet.settle(assertRejects(() => refusing.call(), RateLimitError));
});

Deno.test("of a pause and a reset in quick succession, the later one counts", async () => {
  for (const gap of [0, 15, 30, 45]) {
    await using fleet = new Fleet({ roundTrip: 20 });
    const { limiter } = fleet.add();
    limiter.pause(ITEMS, 50_000);
    await fleet.run(gap);
    limiter.reset(ITEMS);
    await fleet.run(gap);
    limiter.pause(ITEMS, 2000);
    await fleet.run(200);
    await fleet.settle(Promise.all([fleet.members[0].call(), fleet.add().call()]));
    assertEquals(fleet.sent.map((time) => Math.floor(time / 1000)), [2, 2]);
  }
});

Deno.test("pauses that are told at the same moment are all kept", async () => {
  await using fleet = new Fleet({ roundTrip: 10 });
  const users = ["a", "b", "c", "d", "e", "f", "g", "h"];
  for (const partition of users) fleet.add().refuseNext(100).call({ partition });
  await fleet.run(500);
  const newcomer = fleet.add();
  for (const partition of users) {
    await fleet.settle(assertRejects(() => newcomer.call({ partition }), RateLimitError));
  }
});

Deno.test("a record holds the 200 pauses that end last", async () => {
  await using fleet = new Fleet();
  const told = fleet.add();
  for (let user = 0; user < 500; user++) told.refuseNext(100 + user).call({ partition: `${user}` });
  await fleet.run(100);
  const text = await fleet.store.get(KEY);
  assertEquals(Object.keys(JSON.parse(text).pauses).length, 200);
  assertLess(text.length, 8000);
  const newcomer = fleet.add();
  await fleet.settle(assertRejects(() => newcomer.call({ partition: "300" }), RateLimitError));
  assertEquals(await fleet.settle(newcomer.call({ partition: "299" })), 204);
});
