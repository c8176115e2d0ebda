/** Recognises a fetch that runs inside a loader, of any client. */
import { AsyncLocalStorage } from "node:async_hooks";

interface Scope {
  /** Work that a loader has started can outlast it, and is then no longer inside it. */
  isRunning: boolean;
  readonly outer: Scope | undefined;
}

const scopes = new AsyncLocalStorage<Scope>();
let running = 0;

export async function runAsLoader<Result>(load: () => Result | Promise<Result>): Promise<Result> {
  const scope = { isRunning: true, outer: runningScope() };
  running++;
  try {
    return await scopes.run(scope, load);
  } finally {
    scope.isRunning = false;
    // Before Node 24, an AsyncLocalStorage slows every promise of the process for as long as it is enabled.
    if (--running === 0) scopes.disable();
  }
}

export function isInsideLoader(): boolean {
  return runningScope() !== undefined;
}

function runningScope(): Scope | undefined {
  let scope = scopes.getStore();
  while (scope && !scope.isRunning) scope = scope.outer;
  return scope;
}
