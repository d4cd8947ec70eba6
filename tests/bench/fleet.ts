/** One limit and one refresh across real processes, and across Workers. */
import { type Engine, launch, type RealFleet } from "../fleet/launch.ts";
import {
  killHolder,
  logOutDuringRefresh,
  RATE,
  restartRedis,
  sharePause,
  shareRate,
  shareRefresh,
} from "../fleet/scenarios.ts";
import { type Benchmark, format, mapValues, mark } from "./benchmark.ts";

const ALL: Engine[] = ["Redis", "Deno KV", "Durable Object"];

interface Row<Figures> {
  name: string;
  title: string;
  engines?: Engine[];
  measure(fleet: RealFleet): Promise<Figures>;
  show(figures: Figures): string;
  /** Each must hold on every engine. */
  marks: Record<string, (figures: Figures) => boolean>;
}

function row<Figures>({ name, title, engines = ALL, ...row }: Row<Figures>): Benchmark {
  return {
    name,
    title,
    async run(progress) {
      const results: Record<string, Figures> = {};
      for (const engine of engines) {
        progress(engine);
        await using fleet = await launch(engine);
        results[engine] = await row.measure(fleet);
      }
      return {
        figures: mapValues(results, row.show),
        marks: Object.entries(row.marks)
          .map(([text, isMet]) => mark(text, Object.values(results).every(isMet))),
      };
    },
  };
}

const percent = (share: number) => `${format(share * 100, 1)}%`;
const seconds = (ms: number) => `${format(ms / 1000, 1)} s`;
const operations = (count: number) => `${format(count, 2)} store operations a call`;

function rateRow(name: string, callers: string, width: number): Benchmark {
  return row({
    name,
    title: `One limit of ${RATE} a second, with ${callers} in each member`,
    measure: (fleet) => shareRate(fleet, { duration: 6000, width }),
    show: (figures) =>
      `${figures.busiest} in the busiest second; ${percent(figures.used)} used; ` +
      `smallest share ${percent(figures.smallestShare)}; ${
        operations(figures.operationsPerCall)
      }, ` +
      `of ${format(figures.roundTrip, 1)} ms each`,
    marks: {
      "at most 210 in any second": ({ busiest }) => busiest <= 210,
      "at least 95% used": ({ used, failures }) => used >= 0.95 && failures.length === 0,
      "none has under 10%": ({ smallestShare }) => smallestShare >= 0.1,
      "under 0.5 operations a call": ({ operationsPerCall }) => operationsPerCall < 0.5,
    },
  });
}

export const fleet: Benchmark[] = [
  rateRow("fleet-rate", "20 callers", 20),
  rateRow("fleet-serial", "one caller", 1),
  row({
    name: "fleet-pause",
    title: "One member is told `Retry-After: 2`",
    measure: (fleet) => sharePause(fleet, 2),
    show: ({ stoppedAfter }) => `last call after ${format(stoppedAfter)} ms`,
    marks: {
      "all stop within 250 ms": ({ stoppedAfter, failures }) =>
        stoppedAfter <= 250 && failures.length === 0,
    },
  }),
  row({
    name: "fleet-refresh",
    title: "200 calls find a rotating token expired",
    measure: shareRefresh,
    show: ({ refreshes, succeeded, operationsPerCall }) =>
      `refreshes: ${refreshes}; ${succeeded} succeed; ${operations(operationsPerCall)}`,
    marks: {
      "1 refresh": ({ refreshes }) => refreshes === 1,
      "all succeed": ({ succeeded }) => succeeded === 200,
    },
  }),
  row({
    name: "fleet-kill",
    title: "The process that holds the refresh is killed",
    engines: ["Redis", "Deno KV"],
    measure: killHolder,
    show: ({ wentOnAfter }) => `the others go on after ${seconds(wentOnAfter)}`,
    marks: {
      "within 20 s": ({ wentOnAfter, outcomes }) =>
        wentOnAfter <= 20_000 && outcomes.join() === "killed,ok",
    },
  }),
  row({
    name: "fleet-logout",
    title: "A logout in one member, during another's refresh",
    measure: logOutDuringRefresh,
    show: ({ holdTokens, callsSent }) => `${holdTokens} hold tokens; ${callsSent} calls sent`,
    marks: { "stays logged out": ({ holdTokens, callsSent }) => holdTokens + callsSent === 0 },
  }),
  row({
    name: "fleet-restart",
    title: "Redis is stopped for 3 seconds",
    engines: ["Redis"],
    measure: (fleet) => restartRedis(fleet, 3000),
    show: ({ failures, busiestAlone, resumedAfter, rateAfterwards }) =>
      `${failures.length} calls with a good token fail; ` +
      `${busiestAlone} in a process's busiest second; ` +
      `sharing resumes after ${seconds(resumedAfter)}, at ${format(rateAfterwards)} a second`,
    marks: {
      "calls go on under the local limit": ({ failures, busiestAlone }) =>
        failures.length === 0 && busiestAlone <= 210,
      "sharing resumes within 5 s": ({ resumedAfter, rateAfterwards }) =>
        resumedAfter <= 5000 && rateAfterwards <= 210,
      "no token is lost": ({ afterwards }) => afterwards.join() === "ok",
    },
  }),
];
