import { DENO } from "./this_process.ts";
import { callFirst, type Undo, undoAll } from "./undoable.ts";

/** Runs `task` before the app gives up any permission. */
export function beforeRevoking(task: () => void): Undo {
  const owner = DENO?.Permissions.prototype ?? null;
  return undoAll([callFirst(owner, "revoke", task), callFirst(owner, "revokeSync", task)]);
}
