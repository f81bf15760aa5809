// A workload in which any mix of two committed states shows: money is conserved, and so is a count.

const OPENING_BALANCE = 1000;

/** The padding spreads the accounts over many chunks. */
export function createBank(db, accounts = 4000) {
  db.exec(`
    begin immediate;
    create table account(id integer primary key, balance integer, moves integer, padding blob);
    create table bank(accounts integer, transfers integer);
    with recursive n(id) as (select 1 union all select id + 1 from n where id < ${accounts})
    insert into account select id, ${OPENING_BALANCE}, 0, printf('%.400c', 'x') || hex(randomblob(16)) from n;
    insert into bank values (${accounts}, 0);
    commit;`);
}

/** Returns a function that commits one transfer, on any driver. */
export function transferrer(db, random = Math.random) {
  const { accounts } = db.prepare('select accounts from bank').get();
  const move = db.prepare('update account set balance = balance + ?, moves = moves + 1 where id = ?');
  const count = db.prepare('update bank set transfers = transfers + 1');
  const anyone = () => 1 + Math.floor(random() * accounts);
  return () => {
    const amount = 1 + Math.floor(random() * 100);
    db.exec('begin immediate');
    try {
      move.run(-amount, anyone());
      move.run(amount, anyone());
      count.run();
      db.exec('commit');
    } catch (error) {
      if (db.inTransaction ?? db.isTransaction) db.exec('rollback');
      throw error;
    }
  };
}

/** One row: `balanced` is 1 in every committed state. */
export const AUDIT = `
  select transfers, (select sum(balance) = accounts * ${OPENING_BALANCE} and sum(moves) = 2 * transfers from account) as balanced
  from bank`;
