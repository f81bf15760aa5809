import { BouleError } from '../error.js';
import { parseLocation } from '../location.js';
import type { RequestAccount } from '../request-budget.js';
import { DirectoryStore } from './directory/directory-store.js';
import type { ObjectStore } from './object-store.js';
import { checkS3Options, type S3Options } from './s3-options.js';
import type { Timekeeper } from './timekeeper.js';

export interface StoreOptions {
  readonly s3?: S3Options | undefined;
  /** A `RequestBudget`, or one of its accounts. Without it nothing is throttled. */
  readonly budget?: RequestAccount | undefined;
  /** Times the pauses between retries. */
  readonly clock?: Timekeeper | undefined;
}

/** Makes no request. Stores on one bucket share their sockets, so one store for each database is cheap. */
export async function openStore(repositoryUrl: string, options: StoreOptions = {}): Promise<ObjectStore> {
  const { repository, name } = parseLocation(repositoryUrl);
  if (name !== undefined) {
    throw new BouleError('BOULE_INVALID_URL', `${repositoryUrl} names a database, not a repository.`, {
      hint: `Its repository is ${repository}`,
    });
  }
  checkS3Options(options.s3);
  if (repository.startsWith('file:')) return new DirectoryStore(repository, options.budget);
  throw new BouleError('BOULE_INVALID_URL', 'This build has no store for s3: URLs.');
}
