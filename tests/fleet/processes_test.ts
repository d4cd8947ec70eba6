/** Real fleets. The bounds hold on a loaded machine; `deno task bench fleet` has the exact ones. */
import { assertEquals, assertGreater, assertLess, assertObjectMatch } from "@std/assert";
import { testWith } from "../support/tools.ts";
import { type Engine, launch } from "./launch.ts";
import {
  killHolder,
  logOutDuringRefresh,
  RATE,
  restartRedis,
  sharePause,
  shareRate,
  shareRefresh,
} from "./scenarios.ts";

/** A loaded machine can stall the store, and a member then rightly goes on alone for a while. */
const leeway = (storeEvents: number) => storeEvents * 2 * RATE;

const engines: [Engine, string[]][] = [
  ["Redis", ["redis-server"]],
  ["Deno KV", []],
  ["Durable Object", []],
];

for (const [engine, needs] of engines) {
  const onWorkers = engine === "Durable Object";
  testWith(needs, `${engine}: ${onWorkers ? "two Workers" : "four processes"}`, async (test) => {
    await using fleet = await launch(engine);

    for (const useWaitUntil of onWorkers ? [true, false] : [true]) {
      await test.step(`share one rate${useWaitUntil ? "" : ", without waitUntil"}`, async () => {
        const figures = await shareRate(fleet, { duration: 2000, useWaitUntil });
        assertEquals(figures.failures, []);
        assertLess(figures.excess, 10 + leeway(figures.storeEvents));
        assertGreater(figures.smallestShare, 0.02);
        assertLess(figures.operationsPerCall, 2);
      });
    }

    await test.step("obey a pause that one was told of", async () => {
      const figures = await sharePause(fleet, 4);
      assertEquals(figures.failures, []);
      if (figures.storeEvents > 0) return;
      assertLess(figures.stoppedAfter, 3000);
      assertEquals(figures.newcomerCalls, 0);
    });

    await test.step("refresh an expired rotating token once", async () => {
      assertObjectMatch(await shareRefresh(fleet), { succeeded: 200, refreshes: 1 });
    });

    await test.step("stay logged out after a logout during a refresh", async () => {
      const expected = { outcomes: ["login_required"], holdTokens: 0, callsSent: 0, refreshes: 1 };
      assertEquals(await logOutDuringRefresh(fleet), expected);
    });

    if (fleet.redis) {
      await test.step("outlast a restart of Redis, and lose no token", async () => {
        const figures = await restartRedis(fleet, 1500);
        assertObjectMatch(figures, {
          whileDown: { cy: "ok", bob: "store_unavailable" },
          reported: 4,
          refreshes: 2,
        });
        assertEquals([figures.failures, figures.afterwards], [[], ["ok"]]);
        assertLess(figures.resumedAfter, 30_000);
        assertLess(figures.rateAfterwards, 1.5 * RATE + leeway(figures.storeEvents));
      });
    }

    if (onWorkers) return;
    await test.step("go on when the one that holds the refresh is killed", async () => {
      const { outcomes, refreshes, wentOnAfter } = await killHolder(fleet);
      assertEquals([outcomes, refreshes], [["killed", "ok"], 2]);
      assertLess(wentOnAfter, 45_000);
    });
  });
}
