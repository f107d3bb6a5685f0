/**
 * Connects the trace points to the write path. Whatever can start or join a session imports this.
 *
 * @module
 */

import { findForeignManager, runInSpan } from "../context/context.ts";
import { runSpan } from "../span/run_span.ts";
import { activeSlice } from "../track_event/parents.ts";
import { record } from "../track_event/recorder.ts";
import { recording } from "../track_event/sessions.ts";
import { setWritePath } from "./category.ts";

/**
 * Runs the work of the slice that has just begun. If another SDK's context manager is registered,
 * that SDK looks only there for a parent, so the slice is made the active span in it.
 */
function runAsParent<T>(work: () => T): T {
  const slice = findForeignManager() ? activeSlice() : undefined;
  return slice === undefined ? work() : runInSpan(slice, true, () => work());
}

setWritePath({
  record,
  runSpan,
  runInSlice: (work) => recording.exporting !== 0 ? runAsParent(work) : work(),
});
