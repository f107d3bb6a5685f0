import { category, counterTrack, traceTime, track } from "../../mod.ts";
import { recordBytes, tempFolder } from "../support/mod.ts";

const draw = category("draw"), net = category("net");

/** Ten frames of 10 ms, each with a child of 1 to 10 ms less a bit, and a request beside them. */
export const { bytes: SAMPLE } = await recordBytes(() => {
  const start = Math.round(traceTime()), fps = counterTrack("fps");
  const at = (ms, more = {}) => ({ timestamp: start + ms * 1e6, ...more });
  for (let frame = 0; frame < 10; frame++) {
    draw.begin("Frame", { frame }, at(20 * frame));
    draw.begin("Paint", undefined, at(20 * frame + 0.25, frame === 0 ? { flows: [1] } : {}));
    draw.end(undefined, at(20 * frame + frame + 0.75));
    draw.end(undefined, at(20 * frame + 10));
    draw.instant("VSync", undefined, at(20 * frame + 15));
    draw.counter(fps, 60 - frame, at(20 * frame + 16));
  }
  const requests = track("Requests");
  net.begin("Fetch", { size: 5 }, at(5, { track: requests, terminatingFlows: [1] }));
  net.end(undefined, at(55, { track: requests }));
});

/** A folder with a trace in it, as "t.pftrace". */
export function folderWith(bytes = SAMPLE) {
  const folder = tempFolder();
  Deno.writeFileSync(folder.file("t.pftrace"), bytes);
  return folder;
}
