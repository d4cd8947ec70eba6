/** Rewrites a large value in the store at `PATH` for ever, printing each number once it is stored. */
import { writeSync } from "node:fs";
import process from "node:process";
import { FileStore } from "@steadfetch/http/native";

const store = new FileStore(process.argv[2]);
while (true) {
  const value = await store.get("count");
  const next = parseInt(value ?? "0") + 1;
  if (await store.compareAndSet("count", value, String(next).padEnd(1_000_000))) {
    writeSync(1, `${next}\n`);
  }
}
