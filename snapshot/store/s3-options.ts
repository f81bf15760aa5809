import { BouleError } from '../error.js';

export interface S3Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
}

/** Plain JSON. Whatever is left out comes from the AWS SDK's usual sources. */
export interface S3Options {
  /** The address of a server other than AWS, such as `http://127.0.0.1:9000`. */
  readonly endpoint?: string | undefined;
  readonly region?: string | undefined;
  readonly credentials?: S3Credentials | undefined;
  /** Name the bucket in the path and not in the host. Default: true with a custom endpoint. */
  readonly forcePathStyle?: boolean | undefined;
  /** Such as `AES256` or `aws:kms`. Default: `aws:kms` if `kmsKeyId` is set, else the bucket's setting. */
  readonly serverSideEncryption?: string | undefined;
  readonly kmsKeyId?: string | undefined;
  /** For packs, such as `STANDARD_IA`. Manifests stay in the bucket's default class. */
  readonly storageClass?: string | undefined;
  /** Milliseconds that a request may go without moving a byte before it is tried again. Default: 10,000. */
  readonly requestTimeout?: number | undefined;
}

type Rule = readonly [expected: string, accepts: (value: unknown) => boolean];

/** These values travel in HTTP headers. */
const WORD: Rule = ['a string of printable ASCII with no spaces', (value) => matches(value, /^[!-~]+$/)];

const CREDENTIAL_RULES: Record<keyof S3Credentials, Rule> = {
  accessKeyId: WORD,
  secretAccessKey: ['a string with no line break', (value) => matches(value, /^.+$/)],
  sessionToken: WORD,
};

const RULES: Record<keyof S3Options, Rule> = {
  endpoint: ['an http: or https: URL with no credentials or query', isEndpoint],
  region: ['a region name such as us-east-1', isRegion],
  credentials: [
    'an object with accessKeyId and secretAccessKey',
    (value) => isRecord(value) && value.accessKeyId !== undefined && value.secretAccessKey !== undefined,
  ],
  forcePathStyle: ['true or false', (value) => typeof value === 'boolean'],
  serverSideEncryption: WORD,
  kmsKeyId: WORD,
  storageClass: [
    'a class that can be read at once, such as STANDARD_IA or GLACIER_IR',
    (value) => matches(value, /^(?!(GLACIER|DEEP_ARCHIVE)$)\w+$/i),
  ],
  requestTimeout: [
    'a number of milliseconds from 1 to 3600000',
    (value) => typeof value === 'number' && value >= 1 && value <= 3_600_000,
  ],
};

/** Returns a copy of `value`, or `{}` for undefined. No message repeats a value, which might be a secret. */
export function checkS3Options(value: unknown): S3Options {
  if (value === undefined) return {};
  const options: S3Options = checkRecord('s3', value, RULES);
  if (options.kmsKeyId && !(options.serverSideEncryption ?? 'aws:kms').startsWith('aws:kms')) {
    throw invalid('s3.kmsKeyId needs s3.serverSideEncryption to be aws:kms.', 'Remove one of the two.');
  }
  if (!options.credentials) return options;
  const credentials = checkRecord('s3.credentials', options.credentials, CREDENTIAL_RULES);
  return { ...options, credentials: credentials as unknown as S3Credentials };
}

export function isEndpoint(value: unknown): boolean {
  return matches(value, /^https?:\/\/[^\s@?#]+$/i) && URL.canParse(value);
}

export function isRegion(value: unknown): value is string {
  return matches(value, /^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/i);
}

function checkRecord(path: string, value: unknown, rules: Record<string, Rule>): Record<string, unknown> {
  const known = `${path} takes ${Object.keys(rules).join(', ')}.`;
  if (!isRecord(value)) throw invalid(`${path} must be an object.`, known);
  const entries = Object.entries(value).filter(([, setting]) => setting !== undefined);
  for (const [key, setting] of entries) {
    const rule = Object.hasOwn(rules, key) ? rules[key] : undefined;
    if (!rule) throw invalid(`Unknown option ${path}.${key}.`, known);
    const [expected, accepts] = rule;
    if (!accepts(setting)) throw invalid(`${path}.${key} must be ${expected}.`);
  }
  return Object.fromEntries(entries);
}

function matches(value: unknown, pattern: RegExp): value is string {
  return typeof value === 'string' && pattern.test(value);
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function invalid(problem: string, hint?: string): BouleError {
  return new BouleError('BOULE_INVALID_OPTION', problem, { hint });
}
