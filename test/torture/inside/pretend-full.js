// Stands in for a full tmpfs where none can be mounted. It reaches JavaScript only, and not the C VFS.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

/** Returns a switch. While it is on, no file of the replication state under `folder` can grow. */
export function pretendDiskIsFull(folder) {
  const { openSync, writeSync, statfsSync } = fs;
  const isState = new Map();
  let isFull = false;
  fs.openSync = (path, ...rest) => {
    const fd = openSync(path, ...rest);
    isState.set(fd, String(path).startsWith(folder) && String(path).includes('-boule/'));
    return fd;
  };
  fs.writeSync = (fd, bytes, ...rest) => {
    const [, length, position] = rest;
    if (isFull && isState.get(fd) && !(position + length <= fs.fstatSync(fd).size)) {
      throw Object.assign(new Error('ENOSPC: no space left on device, write'), { code: 'ENOSPC' });
    }
    return writeSync(fd, bytes, ...rest);
  };
  fs.statfsSync = (...parameters) => Object.assign(statfsSync(...parameters), isFull && { bavail: 0 });
  syncBuiltinESMExports();
  return (value) => {
    isFull = value;
  };
}
