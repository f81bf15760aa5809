// A small HTTP service that answers from a replica. It needs a database with a table note(id, body).
//   node examples/replica-server.js s3://bucket/prod/app
//   curl localhost:3000/notes            the latest notes
//   curl localhost:3000/notes/7?after=12 one note, from snapshot 12 or a later one
//   curl localhost:3000/status
import { createServer } from 'node:http';
import { openReplica } from 'boule';

if (!process.argv[2]) {
  console.error('Usage: node examples/replica-server.js URL');
  process.exit(2);
}

const replica = await openReplica(process.argv[2]);
replica.on('error', (error) => console.error(`${error.code}: ${error.message}`));
const latest = replica.prepare('select id, body from note order by id desc limit 20');
const byId = replica.prepare('select id, body from note where id = ?');

async function answer({ pathname, searchParams }, signal) {
  // A client that has just written passes on the sequence from the writer's flush(), and reads its own write.
  const after = searchParams.get('after');
  if (after !== null && !/^\d{1,15}$/.test(after)) return [400, { error: 'after must be a sequence' }];
  if (after !== null) await replica.waitFor(Number(after), { timeout: '5s', signal });

  if (pathname === '/status') {
    const { sequence, time, lastPoll } = replica.status();
    return [200, { sequence, time, lastPoll }];
  }
  if (pathname === '/notes') return [200, await latest.all({ signal })];
  const id = /^\/notes\/(\d{1,15})$/.exec(pathname)?.[1];
  const note = id && (await byId.get(Number(id), { signal }));
  return note ? [200, note] : [404, { error: 'not found' }];
}

const server = createServer(async (request, response) => {
  // If the client hangs up, its query stops.
  const client = new AbortController();
  response.on('close', () => client.abort());
  const send = (status, body) => {
    const text = JSON.stringify(body);
    response.writeHead(status, { 'content-type': 'application/json' }).end(text);
  };
  try {
    send(...(await answer(new URL(request.url, 'http://localhost'), client.signal)));
  } catch (error) {
    if (!client.signal.aborted) console.error(`${error.code}: ${error.message}`);
    send(503, { error: error.code });
  }
});

server.listen(process.env.PORT ?? 3000, '127.0.0.1', () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
process.once('SIGTERM', () => server.close(() => replica.close()));
