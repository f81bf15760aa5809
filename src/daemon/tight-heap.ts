import { setFlagsFromString } from 'node:v8';

/**
 * On a host with much memory V8 lets garbage grow to several times what is in use, which for thousands
 * of databases is most of the daemon's size. It affects the whole process, so it is not for an app's.
 */
export function keepHeapTight(): void {
  setFlagsFromString('--heap-growing-percent=30');
  // The young generation's limit is fixed at the start, but it can still be kept from growing towards it.
  setFlagsFromString('--semi-space-growth-factor=1');
}
