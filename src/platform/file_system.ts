import { builtin } from "./builtin.ts";
import { granted } from "./permissions.ts";

/** The numbers by which Linux names the file systems that wait for a server or another process. */
const REMOTE_TYPES = {
  nfs: 0x6969,
  smb: 0x517b,
  smb2: 0xfe534d42,
  cifs: 0xff534d42,
  fuse: 0x65735546,
  v9fs: 0x01021997,
  ceph: 0x00c36400,
  afs: 0x5346414f,
  lustre: 0x0bd00bd0,
};

/** Whether `path` is known to be on a file system that can stop answering for ever. */
export async function isOnRemoteDisk(path: string): Promise<boolean> {
  const mayAsk = Deno.build.os === "linux" && granted({ name: "read", path }) &&
    granted({ name: "sys", kind: "statfs" });
  if (!mayAsk) return false;
  try {
    const { type } = await builtin("node:fs/promises").statfs(path);
    return Object.values(REMOTE_TYPES).includes(type >>> 0);
  } catch {
    return false;
  }
}
