import "./like_workers.ts";
import { assertEquals, assertInstanceOf } from "@std/assert";
import { FakeTime } from "@std/testing/time";
import { TimeoutError } from "@steadfetch/http";
import { settle } from "../support/fake_time.ts";
import { failureOf } from "../support/outcomes.ts";
import { endless, stubbed } from "../support/stub_transport.ts";
import { checkSeeds } from "./run.ts";

Deno.test("random faults break no promise on the paths for Workers either", async () => {
  await checkSeeds(150);
});

Deno.test("on Workers, a call that is cancelled by its attempt event is not sent", async () => {
  const { api, sent } = stubbed({ onEvent: () => api.cancelAll() });
  assertEquals([(await failureOf(api.post("/"))).name, sent.length], ["AbortError", 0]);
});

Deno.test("on Workers, a body that stalls after the call was awaited is reported", async () => {
  using time = new FakeTime();
  const { api } = stubbed({}, () => new Response(endless("part").body));
  let reported;
  api.service.addConsumptionObserver(({ error }) => reported = error);
  const call = api.get("/");
  await call;
  await settle(time, failureOf(call.text()));
  assertInstanceOf(reported, TimeoutError);
});
