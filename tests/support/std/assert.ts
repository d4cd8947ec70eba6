/**
 * Stands in for the part of `@std/assert` that the tests use, where JSR cannot be reached.
 * Equality is that of `node:assert`, which is a little stricter: it tells 0 from -0.
 */
import node from "node:assert/strict";
import { inspect } from "node:util";

type Class<T> = abstract new (...args: never[]) => T;

function check(holds: unknown, describe: () => string, message?: string): asserts holds {
  if (!holds) node.fail(message ? `${describe()}: ${message}` : describe());
}

function relation<A, B>(words: string, holds: (actual: A, expected: B) => boolean) {
  return (actual: A, expected: B, message?: string): void =>
    check(
      holds(actual, expected),
      () => `Expected ${inspect(actual)} ${words} ${inspect(expected)}`,
      message,
    );
}

export function assert(value: unknown, message?: string): asserts value {
  check(value, () => `Expected ${inspect(value)} to be truthy`, message);
}

export function assertFalse(value: unknown, message?: string): void {
  check(!value, () => `Expected ${inspect(value)} to be falsy`, message);
}

export function assertEquals<T>(actual: T, expected: T, message?: string): void {
  try {
    node.deepEqual(actual, expected);
  } catch (difference) {
    check(false, () => (difference as Error).message, message);
  }
}

export function assertNotEquals<T>(actual: T, expected: T, message?: string): void {
  node.notDeepEqual(actual, expected, message);
}

export const assertStrictEquals = relation("to be", Object.is);
export const assertLess = relation<number, number>("<", (a, b) => a < b);
export const assertLessOrEqual = relation<number, number>("<=", (a, b) => a <= b);
export const assertGreater = relation<number, number>(">", (a, b) => a > b);
export const assertGreaterOrEqual = relation<number, number>(">=", (a, b) => a >= b);
export const assertMatch = relation<string, RegExp>("to match", (a, b) => b.test(a));
export const assertNotMatch = relation<string, RegExp>("not to match", (a, b) => !b.test(a));
export const assertStringIncludes = relation<string, string>("to hold", (a, b) => a.includes(b));

export function assertInstanceOf<T>(
  value: unknown,
  type: Class<T>,
  message?: string,
): asserts value is T {
  check(value instanceof type, () => `Expected ${type.name}, not ${inspect(value)}`, message);
}

export function assertAlmostEquals(
  actual: number,
  expected: number,
  tolerance = Number.isFinite(expected) ? Math.abs(expected) * 1e-7 : 0,
  message?: string,
): void {
  const close = Object.is(actual, expected) || Math.abs(actual - expected) <= tolerance;
  check(close, () => `Expected ${actual} to be within ${tolerance} of ${expected}`, message);
}

/** The part of `value` that `shape` speaks of. As in @std, only own properties count. */
function project(value: unknown, shape: unknown): unknown {
  if (Array.isArray(value) && Array.isArray(shape)) {
    return value.slice(0, shape.length).map((item, index) => project(item, shape[index]));
  }
  if (typeof value !== "object" || value === null) return value;
  if (!shape || Object.getPrototypeOf(shape) !== Object.prototype) return value;
  return Object.fromEntries(
    Object.entries(shape).filter(([key]) => Object.hasOwn(value, key))
      .map(([key, part]) => [key, project(Reflect.get(value, key), part)]),
  );
}

export function assertObjectMatch(actual: object, expected: object, message?: string): void {
  assertEquals(project(actual, expected), expected, message);
}

type Expectation<E> = [message?: string] | [type: Class<E>, includes?: string, message?: string];

function checkError<E>(error: unknown, [type, includes, message]: Expectation<E>): E {
  if (typeof type === "function") {
    assertInstanceOf(error, type, message);
    if (includes) assertStringIncludes((error as Error).message, includes, message);
  }
  return error as E;
}

function messageOf<E>([first, , third]: Expectation<E>): string | undefined {
  return typeof first === "string" ? first : third;
}

export function assertThrows<E>(run: () => unknown, ...expectation: Expectation<E>): E {
  try {
    run();
  } catch (error) {
    return checkError(error, expectation);
  }
  check(false, () => "Expected the function to throw", messageOf(expectation));
}

/** A function that throws before it returns a promise fails the assertion. */
export async function assertRejects<E>(
  run: () => PromiseLike<unknown>,
  ...expectation: Expectation<E>
): Promise<E> {
  const promise = run();
  try {
    await promise;
  } catch (error) {
    return checkError(error, expectation);
  }
  check(false, () => "Expected the function to reject", messageOf(expectation));
}
