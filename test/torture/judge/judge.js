import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Native from 'better-sqlite3';
import { parseHeadKey } from '#dist/snapshot/format/object-keys.js';
import { moment } from '../diary.js';
import { Ledger } from '../ledger.js';
import { DiskUse } from './disk-use.js';
import { HeadReader } from './head-reader.js';
import { History } from './history.js';
import { Violation } from './violation.js';

const CONTENTION = /^SQLITE_(BUSY|PROTOCOL)/;
const NO_ROOM = /^SQLITE_(FULL|IOERR|CANTOPEN)/;

/** Weighs every head that lands, and everything that the processes note in the diary. */
export class Judge {
  /** By database name: `{ file, history, reader, disk }`. */
  cases = new Map();
  /** The pids of writers that have said that they rest. */
  resting = new Set();
  /** By pid, when each writer was last told of a commit. */
  lastCommitBy = new Map();
  /** When the databases' own disk was full: `{ from, to }`. */
  fullSpells = [];
  #round;
  #lastKind;
  #queue = Promise.resolve();

  constructor(round) {
    this.#round = round;
    for (const { name, file } of round.databases) {
      const reader = new HeadReader(name, round.plan.options.key);
      this.cases.set(name, { file, history: new History(name), reader, disk: new DiskUse(file) });
    }
  }

  headLanded(key, bytes, objects) {
    const at = moment();
    this.#queue = this.#queue
      .then(() => this.#round.isOver || this.#weighHead(parseHeadKey(key), bytes, objects, at))
      .catch((error) => this.#round.fail(error));
  }

  /** Resolves once every head so far has been weighed. */
  caughtUp() {
    return this.#queue;
  }

  review() {
    for (const entry of this.#round.diary.read()) this.#weighEntry(entry);
  }

  checkDisk() {
    for (const { disk } of this.cases.values()) disk.check();
  }

  /** Call when no writer is alive. Opening the file recovers it, as the app's next start would. */
  auditLocal(name) {
    const db = new Native(this.cases.get(name).file, { fileMustExist: true, timeout: 60_000 });
    try {
      return new Ledger(db).audit();
    } catch (error) {
      throw new Violation('lost commit', `the local file of ${name} is damaged: ${error.message}`);
    } finally {
      db.close();
    }
  }

  async #weighHead(name, bytes, objects, at) {
    const { history, reader, disk } = this.cases.get(name);
    try {
      const head = await reader.read(bytes, objects).catch((error) => {
        const place = `the head of ${name} after snapshot ${history.head?.sequence ?? 0}`;
        throw new Violation('invalid snapshot', `${place}: ${error.message}`);
      });
      this.#round.diary.note('head', { name, ...head, landed: at });
      this.review();
      history.published({ ...head, at });
    } catch (error) {
      writeFileSync(join(this.#round.folder, 'bad-head.manifest'), bytes);
      if (reader.image) writeFileSync(join(this.#round.folder, 'last-head.db'), reader.image);
      throw error;
    }
    disk.saw(reader.image.length);
    this.#round.count('snapshots');
    if (!this.#round.plan.lean) this.#round.count('snapshots sent by the AWS SDK');
  }

  #weighEntry(entry) {
    const { type, commits = [] } = entry;
    const round = this.#round;
    for (const commit of commits) {
      this.cases.get(commit.database).history[type === 'trying' ? 'tried' : 'committed'](commit);
    }
    if (type === 'committed') this.#countCommit(entry);
    if (type === 'did') round.tally.add('Work', entry.work);
    if (type === 'trouble') round.tally.add('Trouble that writers were told of', entry.code);
    if (type === 'resting') this.resting.add(entry.pid);
    if (type === 'flushed') {
      this.cases.get(entry.commit.database).history.flushes.push(entry);
      round.count('flushes');
    }
    if (type === 'crash') {
      round.count('kills');
      round.tally.add('Steps', entry.step);
      round.tally.add('Crashes by phase', entry.phase);
    }
    if (type === 'uncaught') throw new Violation('crash', `a ${entry.role} process threw ${entry.message}`);
    if (type === 'trouble' && entry.code === 'BOULE_REPLICATOR_DIED' && !entry.message.includes('SIGKILL')) {
      throw new Violation('crash', entry.message);
    }
    if (type === 'trouble' && entry.code === 'BOULE_INTERNAL') throw new Violation('crash', entry.message);
    if (type === 'failed') round.tally.add('Failures that SQLite alone could have had', entry.code);
    if (type === 'failed' && !this.#isExcused(entry)) {
      const { kind, operation, code, message } = entry;
      throw new Violation('failed operation', `${operation} by a ${kind} writer: ${code}, ${message}`);
    }
  }

  #countCommit({ pid, at, kind, journal, locking, pageSize }) {
    const { tally } = this.#round;
    this.#round.count('commits');
    tally.add('Commits by writer', kind);
    if ((this.#lastKind ?? kind) !== kind) tally.add('Commits by writer', 'after one of another kind');
    this.#lastKind = kind;
    this.lastCommitBy.set(pid, at);
    tally.add('Commits by journal mode', journal);
    tally.add('Commits by locking mode', locking);
    tally.add('Commits by page size', pageSize);
  }

  /** Whether plain SQLite could have failed so. An untracked writer may meet the replicator as any reader. */
  #isExcused({ code, kind, since, at }) {
    if (CONTENTION.test(code)) return this.#round.plan.writers > 1 || kind === 'plain';
    return NO_ROOM.test(code) && this.fullSpells.some(({ from, to }) => since <= to && at >= from);
  }
}
