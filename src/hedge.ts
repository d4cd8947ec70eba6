import type { Denial } from "./admission.ts";
import { attempt } from "./attempt.ts";
import type { Exchange } from "./exchange.ts";
import type { Plan } from "./plan.ts";
import { isWorthRetrying } from "./retry_policy.ts";
import { abortError, WaitingRoom } from "./scope.ts";
import type { Outcome, Tries } from "./tries.ts";

/** One of the copies of a request. */
interface Copy {
  readonly fork: Exchange;
  readonly result: Promise<Outcome | Denial>;
  /** How good its end was: a success, another answer, a fault or none. Unset while it runs. */
  rank?: number;
}

const SUCCESS = 3;

function rankOf(exchange: Exchange, result: Outcome | Denial): number {
  if ("denied" in result) return 0;
  if (!result.answer) return 1;
  // A 404 or a 409 may be the very effect of the other copy, so that one is waited for.
  const { status } = result.answer.response;
  return status < 400 && !isWorthRetrying(exchange.order, result) ? SUCCESS : 2;
}

/** Makes an attempt, and a second beside it if it is slow. The first good answer wins. */
export async function hedgedAttempt(
  exchange: Exchange,
  plan: Plan,
  tries: Tries,
): Promise<Outcome | Denial> {
  const { settings: { hedgeAfter, retry }, service: { budget } } = exchange;
  const room = new WaitingRoom();
  const copies: Copy[] = [];
  const launch = (): void => {
    const fork = exchange.fork();
    const copy: Copy = { fork, result: attempt(fork, plan, tries) };
    copy.result.then((result) => rankOf(exchange, result), () => 0).then((rank) => {
      copy.rank = rank;
      room.wakeAll();
    });
    copies.push(copy);
  };

  // Time in the limiter's queue is not slowness of the server.
  let hedgeAt = Infinity;
  const { onSend } = tries;
  tries.onSend = () => {
    tries.onSend = onSend;
    onSend?.();
    hedgeAt = Date.now() + hedgeAfter;
    room.wakeAll();
  };
  launch();
  while (copies.some(({ rank }) => rank === undefined)) {
    if (copies.some(({ rank }) => rank === SUCCESS)) break;
    if (Date.now() < hedgeAt) await room.wait(exchange, hedgeAt - Date.now());
    else {
      hedgeAt = Infinity;
      if (!retry.budget || budget.spend(plan.url)) launch();
    }
  }
  const [best, other] = copies.sort((one, other) => (other.rank ?? -1) - (one.rank ?? -1));
  other?.fork.abort(abortError("Another copy of the request was answered first"));
  return best!.result;
}
