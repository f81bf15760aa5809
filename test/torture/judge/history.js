import { Violation } from './violation.js';

const idOf = (seq, nonce) => `${seq}:${nonce}`;

/**
 * One database's commits and heads. A commit that was tried names its parent, so the tries form a tree.
 * Those that really happened are the path to the local file's last state.
 */
export class History {
  heads = [];
  flushes = [];
  acknowledged = [];
  /** The highest commit that a writer was told of. */
  newest = 0;
  #name;
  #tried = new Map();

  constructor(name) {
    this.#name = name;
  }

  get head() {
    return this.heads.at(-1);
  }

  tried(commit) {
    this.#tried.set(idOf(commit.seq, commit.nonce), commit);
  }

  committed(commit) {
    this.acknowledged.push(commit);
    this.newest = Math.max(this.newest, commit.seq);
  }

  /** `head` has the `sequence` and `time` of its manifest, the `tip` of its content, and when it landed. */
  published(head) {
    const { tip, sequence, time } = head;
    const last = this.head;
    const invalid = (detail) => new Violation('invalid snapshot', `${this.#name} ${sequence} ${detail}`);
    if (!this.#isKnown(tip)) throw invalid(`holds a state (${tip.seq}) that no writer tried to commit`);
    if (last && (sequence <= last.sequence || time < last.time || tip.seq < last.tip.seq)) {
      throw invalid(
        `(commit ${tip.seq}) is older than the head before, ${last.sequence} (commit ${last.tip.seq})`,
      );
    }
    if (last && !this.#path(tip, last.tip.seq).has(idOf(last.tip.seq, last.tip.nonce))) {
      throw invalid(
        `does not descend from snapshot ${last.sequence}, whose commit ${last.tip.seq} was undone`,
      );
    }
    this.heads.push(head);
  }

  /** `local` is the tip of the file, once nobody writes to it and every head has been judged. */
  conclude(local) {
    if (!this.#isKnown(local))
      throw new Violation('lost commit', `${this.#name} is in a state that nobody committed`);
    const path = this.#path(local, 1);
    const happened = ({ seq, nonce }) => path.has(idOf(seq, nonce));
    const lost = this.acknowledged.find((commit) => !happened(commit));
    if (lost) throw new Violation('lost commit', `${this.#name} lacks the acknowledged commit ${lost.seq}`);
    const phantom = this.heads.find(({ tip }) => !happened(tip));
    if (phantom) {
      throw new Violation(
        'invalid snapshot',
        `${this.#name} ${phantom.sequence} holds a commit that was undone`,
      );
    }
    for (const { commit, sequence, at } of this.flushes) {
      const head = this.heads.find((candidate) => candidate.sequence === sequence);
      if (head && head.at <= at && head.tip.seq >= commit.seq) continue;
      throw new Violation(
        'lost commit',
        `a flush of ${this.#name} after commit ${commit.seq} gave snapshot ${sequence}, which ${
          head?.at <= at ? `ends at commit ${head.tip.seq}` : 'was not in the bucket'
        }`,
      );
    }
  }

  #isKnown({ seq, nonce, checksum }) {
    return this.#tried.get(idOf(seq, nonce))?.checksum === checksum;
  }

  #path(tip, downTo) {
    const path = new Set();
    let commit = this.#tried.get(idOf(tip.seq, tip.nonce));
    for (; commit?.seq >= downTo; commit = this.#tried.get(idOf(commit.seq - 1, commit.parent))) {
      path.add(idOf(commit.seq, commit.nonce));
    }
    return path;
  }
}
