import { BouleError, type ErrorCode, hasCode, messageOf } from '../../error.js';
import { isRegion } from '../s3-options.js';

/** The parts of an SDK error that matter here. */
interface SdkError {
  readonly name?: string;
  readonly Code?: string;
  readonly Region?: string;
  readonly $metadata?: { readonly httpStatusCode?: number; readonly clockSkewCorrected?: boolean };
  readonly $response?: { readonly statusCode?: number; readonly headers?: Record<string, string> };
}

const BAD_CREDENTIALS =
  /^(InvalidAccessKeyId|SignatureDoesNotMatch|ExpiredToken|InvalidToken|TokenRefreshRequired)$/;
/** A body that was damaged or held up on its way, or a write that raced another. */
const PASSING =
  /^(RequestTimeout|IncompleteBody|BadDigest|XAmzContentSHA256Mismatch|ConditionalRequestConflict|OperationAborted|SlowDown)$/;

/** One attempt that went wrong. It holds no request or header, so it is safe to log. */
export class Failure extends Error {
  /** Zero when no whole reply came. */
  readonly status: number;
  /** S3's name for the error, or empty. */
  readonly reason: string;
  /** Where the server says that the bucket is. */
  readonly region: string | undefined;
  readonly retryAfterMs: number;
  readonly #clockCorrected: boolean;

  constructor(error: unknown) {
    const { name = '', Code, Region, $metadata, $response } = error as SdkError;
    const status = $metadata?.httpStatusCode ?? $response?.statusCode ?? 0;
    const reason =
      status === 0 || /^(\w*Error|Unknown|\d+)$/.test(Code ?? name) ? (Code ?? '') : (Code ?? name);
    const detail = messageOf(error).split('\n')[0] || (error as { code?: string }).code;
    const words = [status || '', reason, detail === 'UnknownError' ? '' : detail].filter(Boolean).join(' ');
    super(words.replace(/\p{Cc}/gu, ' ').slice(0, 400), status === 0 ? { cause: error } : undefined);
    this.status = status;
    this.reason = reason;
    const region = $response?.headers?.['x-amz-bucket-region'] ?? Region;
    this.region = [301, 307, 400].includes(status) && isRegion(region) ? region : undefined;
    this.retryAfterMs = (Number($response?.headers?.['retry-after']) || 0) * 1000;
    this.#clockCorrected = $metadata?.clockSkewCorrected === true;
  }

  get isThrottle(): boolean {
    return this.status === 429 || this.reason === 'SlowDown';
  }

  get isDenial(): boolean {
    return this.status === 401 || this.status === 403 || BAD_CREDENTIALS.test(this.reason);
  }

  get isUnsupported(): boolean {
    return this.status === 501 || this.status === 405 || this.reason === 'NotImplemented';
  }

  /** A failure with a status below 300 is a reply that did not parse. */
  get mayPass(): boolean {
    if (this.isUnsupported) return false;
    const { status } = this;
    return (
      status < 300 ||
      status >= 500 ||
      status === 408 ||
      this.isThrottle ||
      PASSING.test(this.reason) ||
      this.#clockCorrected
    );
  }

  /** `action` reads like "read s3://bucket/key", and `permission` is the one that it takes. */
  explain(action: string, permission: string): BouleError {
    const [code, hint] = this.#advice(permission);
    return new BouleError(code, `Cannot ${action}: ${this.message}`, { hint, cause: this });
  }

  #advice(permission: string): [ErrorCode, string] {
    if (this.reason === 'NoSuchBucket') {
      return ['BOULE_NO_BUCKET', 'Check the name of the bucket and the endpoint, or create the bucket.'];
    }
    if (BAD_CREDENTIALS.test(this.reason)) {
      return ['BOULE_ACCESS_DENIED', 'The credentials are wrong, revoked or expired. Supply valid ones.'];
    }
    if (this.reason === 'InvalidObjectState') {
      return [
        'BOULE_ACCESS_DENIED',
        'The object is archived. Restore it, and exempt this prefix from archiving.',
      ];
    }
    if (this.reason === 'RequestTimeTooSkewed') return ['BOULE_ACCESS_DENIED', "Set this machine's clock."];
    if (this.isDenial) {
      return [
        'BOULE_ACCESS_DENIED',
        `These credentials need ${permission}. \`boule doctor\` tries each permission.`,
      ];
    }
    if (this.isThrottle)
      return ['BOULE_STORE_UNAVAILABLE', 'The server is throttling requests. Try again later.'];
    if (hasCode(this.cause, 'SELF_SIGNED_CERT_IN_CHAIN', 'DEPTH_ZERO_SELF_SIGNED_CERT')) {
      return [
        'BOULE_STORE_UNAVAILABLE',
        "To trust the server's certificate, name it in NODE_EXTRA_CA_CERTS.",
      ];
    }
    return [
      'BOULE_STORE_UNAVAILABLE',
      this.mayPass
        ? 'Check the network and the endpoint, and try again.'
        : 'Check the endpoint, the region and the other s3 options.',
    ];
  }
}
