// Replies that S3 and its compatibles are documented or reported to give, played by loopback servers.
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '#dist/snapshot/store/open-store.js';
import { startS3 } from '../../support/s3.ts';
import { startFront } from '../../support/s3-front.ts';

const ANY = { maxBytes: 1 << 20 };
const X = Buffer.from('x');
const error = (code, more = '') => `<Error><Code>${code}</Code><Message>No</Message>${more}</Error>`;

async function setUp(intercept?, folder = '') {
  const s3 = await startS3();
  const { endpoint } = intercept ? await startFront(s3.options.endpoint, { intercept }) : s3.options;
  const pauses = [];
  const clock = { sleep: async (milliseconds) => void pauses.push(milliseconds) };
  const store = await openStore(s3.url(folder), { s3: { ...s3.options, endpoint }, clock });
  onTestFinished(() => store.close());
  return { s3, proxy: s3.proxy, store, pauses };
}

afterEach(() => void vi.useRealTimers());

test.each([3, -3])('a clock that is %i hours off costs one request, and changes no answer', async (hours) => {
  const { proxy, store } = await setUp();
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + hours * 3_600_000, shouldAdvanceTime: true });
  await store.put('k', X);
  expect(proxy.requests().map(({ status }) => status)).toEqual([403, 200]);
  expect([await store.size('absent'), await store.get('absent', ANY)]).toEqual(['missing', 'missing']);
  const denial = proxy.fail(403);
  await expect(store.put('k', X)).rejects.toMatchObject({ code: 'BOULE_ACCESS_DENIED' });
  expect(denial.hits()).toBe(1);
  denial.remove();
  // A denial makes a new client, which has the skew to learn again, this time from a reply with no body.
  expect(await store.size('k')).toBe(1);
});

test('a region named in an error is moved to, unless it is the one that was asked', async () => {
  const { proxy, store } = await setUp();
  const region = '<Region>eu-west-2</Region>';
  proxy.fail(400, { times: 2, body: error('AuthorizationHeaderMalformed', region) });
  proxy.delay(100, { times: 2 });
  await Promise.all([store.put('a', X), store.put('b', X)]);
  expect(proxy.requests().at(-1).headers.authorization).toContain('/eu-west-2/');
  const rule = proxy.fail(400, { body: error('InvalidStorageClass', region) });
  await expect(store.put('k', X)).rejects.toThrow('InvalidStorageClass');
  expect(rule.hits()).toBe(1);
});

test.each([301, 302, 307])('a %i to another address is not followed', async (status) => {
  const [{ proxy, store }, other] = [await setUp(), await startS3()];
  proxy.fail(status, { body: '', headers: { location: `${other.options.endpoint}/k` } });
  await expect(store.get('k', ANY)).rejects.toThrow('Redirects are not followed');
  expect([proxy.count(), other.proxy.count()]).toEqual([1, 0]);
});

test('a throttled KMS key is waited for, and a disabled one is named', async () => {
  const { proxy, store, pauses } = await setUp();
  proxy.fail(400, { code: 'KMS.ThrottlingException', times: 1 });
  await store.put('k', X);
  expect(pauses[0]).toBeGreaterThanOrEqual(200);
  proxy.fail(400, { code: 'KMS.DisabledException' });
  await expect(store.put('k', X)).rejects.toThrow('Check the KMS key');
});

test('an error inside a 200 is seen, with white space around it too', async () => {
  const { s3, proxy, store } = await setUp();
  await store.put('k', X);
  for (const operation of ['copy', 'delete'])
    proxy.fail(200, { operation, times: 1, body: `\n \n${error('InternalError')}\n` });
  proxy.fail(200, { operation: 'copy', skip: 1, times: 1, body: '   ' });
  expect([await store.copy('k', 'l'), await store.delete(['k'])]).toEqual(['copied', []]);
  expect(await s3.objects()).toEqual([{ key: 'l', size: 1 }]);
});

test('a prefix beyond ASCII is listed in URL encoding', async () => {
  const { store } = await setUp(({ url }) => {
    const query = new URL(url, 'http://127.0.0.1').searchParams;
    const key = `${query.get('prefix')}a+b c\u0001`;
    const isEncoded = query.get('encoding-type') === 'url';
    const text = isEncoded
      ? encodeURIComponent(key).replaceAll('%20', '+')
      : key.replace(/[^ -~]/gu, (character) => `&#${character.codePointAt(0)};`);
    const listing = `<IsTruncated>false</IsTruncated><Contents><Key>${text}</Key><Size>1</Size></Contents>`;
    const encoding = isEncoded ? '<EncodingType>url</EncodingType>' : '';
    return [200, `<ListBucketResult>${encoding}${listing}</ListBucketResult>`];
  }, '\u{1f35e} x/');
  expect((await store.list('').next()).value).toEqual({ key: 'a+b c\u0001', size: 1 });
});

test('If-Match on a missing key is refused, whether the answer is 404 or 412', async () => {
  const { proxy, store } = await setUp();
  const condition = await store.put('k', X, { condition: 'absent' });
  await store.delete(['k']);
  for (const status of [404, 412]) {
    proxy.fail(status, { operation: 'put', times: 1 });
    expect(await store.put('k', X, { condition })).toBe('refused');
  }
  proxy.fail(404, { code: 'NoSuchBucket' });
  await expect(store.put('k', X, { condition })).rejects.toMatchObject({ code: 'BOULE_NO_BUCKET' });
});

const refusingQuotes = (onBare) => (request) => {
  const etag = request.headers['if-match'];
  if (etag?.startsWith('"')) return [412, error('PreconditionFailed')];
  if (etag) onBare(request.headers);
};

test('a server that wants If-Match without quotes gets it so, and still fences', async () => {
  const { s3, proxy, store } = await setUp(
    refusingQuotes((headers) => Object.assign(headers, { 'if-match': `"${headers['if-match']}"` })),
  );
  const first = await store.put('k', Buffer.from('1'), { condition: 'absent' });
  const second = await store.put('k', Buffer.from('2'), { condition: first });
  proxy.clearLog();
  await store.put('k', Buffer.from('3'), { condition: second });
  expect(await store.put('k', X, { condition: second })).toBe('refused');
  expect([String(await s3.read('k')), store.fencing(), proxy.count()]).toEqual(['3', 'enforced', 2]);
});

test('a server that would ignore If-Match without quotes is never written to that way', async () => {
  const { s3, store } = await setUp(refusingQuotes((headers) => delete headers['if-match']));
  const first = await store.put('k', Buffer.from('1'), { condition: 'absent' });
  expect([await store.put('k', X, { condition: first }), String(await s3.read('k'))]).toEqual([
    'refused',
    '1',
  ]);
});
