// The benchmark's data: an event log whose rows hold what real ones do, from random ids to prose.

export const SCHEMA = `
  create table event(id integer primary key, created integer, account integer, amount real, uuid text, detail text, body text);
  create index event_created on event(created)`;
export const INSERT =
  'insert into event(created, account, amount, uuid, detail, body) values (?, ?, ?, ?, ?, ?)';
export const UPDATE = 'update event set amount = ? where id = ?';
export const LOOK_UP = 'select * from event where id = ?';
/** Reads every row, and returns about one in 200 so that a slow scan can be stopped. */
export const SCAN = 'select id from event not indexed where (id + length(body)) % 200 = 0';

/** Roughly as often as in English. */
const LETTERS =
  'eeeeeeeeeeeetttttttttaaaaaaaaooooooooiiiiiiinnnnnnnsssssshhhhhhrrrrrrddddllllcccuuummwwffggyyppbvk';
const KINDS = ['page.view', 'cart.add', 'order.paid', 'comment.posted', 'search', 'login', 'order.refunded'];
const AGENTS = ['Firefox', 'Chrome', 'Safari', 'Edge'];
const VOCABULARY = 20_000;

/** A seeded source of numbers in [0, 1): Marsaglia's 32-bit xorshift. */
export function seededRandom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** Returns a function that makes the values of the next row, all but `created`. */
export function eventMaker(seed) {
  const random = seededRandom(seed);
  const below = (limit) => Math.floor(random() * limit);
  // The nth value comes about 1/n as often as the first, as words and customers do.
  const zipf = (limit) => Math.floor((limit + 1) ** random()) - 1;
  const hex = () => (2 ** 32 + below(2 ** 32)).toString(16).slice(1);
  const words = Array.from({ length: VOCABULARY }, (_, rank) => {
    const length = 2 + below(2 + Math.log2(rank + 1) * 0.7);
    return Array.from({ length }, () => LETTERS[below(LETTERS.length)]).join('');
  });
  const word = () => words[zipf(VOCABULARY)];
  return () => {
    let body = word();
    for (let left = 5 + below(50); left > 0; left--) body += ` ${word()}`;
    const uuid = `${hex()}-${hex().replace(/..../, '$&-')}-${hex().replace(/..../, '$&-')}${hex()}`;
    const detail =
      `{"kind":"${KINDS[zipf(KINDS.length)]}","path":"/${word()}/${zipf(50_000)}",` +
      `"agent":"Mozilla/5.0 ${AGENTS[zipf(AGENTS.length)]}/${140 - zipf(30)}","ms":${zipf(2000)}}`;
    return [zipf(100_000), below(50_000) / 100, uuid, detail, body];
  };
}
