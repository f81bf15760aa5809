import { readFileSync, rmSync, statSync, utimesSync } from 'node:fs';
import { bootFolder } from '../../vfs/tracker/state-paths.js';
import { replacePrivateFile } from './private-files.js';

// A claim is a file, so that it reaches whichever process is replicating the database.

/** A claim whose maker was killed must not settle some later conflict, so it lapses unless it is renewed. */
const LIFETIME = 10_000;

const claimPath = (database: string): string => `${bootFolder(database)}/takeover`;

/** The claim stands until the takeover is done, or the returned function is called. */
export function claimTakeover(database: string, url: string): () => void {
  replacePrivateFile(claimPath(database), url, database);
  const renewal = setInterval(() => {
    try {
      utimesSync(claimPath(database), new Date(), new Date());
    } catch {
      clearInterval(renewal);
    }
  }, LIFETIME / 10).unref();
  return () => {
    clearInterval(renewal);
    withdrawClaim(database);
  };
}

export function isTakeoverClaimed(database: string, url: string): boolean {
  const claim = statSync(claimPath(database), { throwIfNoEntry: false });
  if (!claim || Math.abs(Date.now() - claim.mtimeMs) > LIFETIME) return false;
  return readFileSync(claimPath(database), 'utf8') === url;
}

export function withdrawClaim(database: string): void {
  rmSync(claimPath(database), { force: true });
}
