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
  /^(RequestTimeout|IncompleteBody|BadDigest|XAmzContentSHA256Mismatch|ConditionalRequestConflict|OperationAborted)$/;
const THROTTLED = /^(SlowDown|(KMS\.)?ThrottlingException)$/;
/** How a server refuses a signature for its date. A reply to HEAD gives no reason. */
const SKEWED = /^(RequestTimeTooSkewed|RequestExpired|RequestInTheFuture|)$/;
const UNKNOWN_ISSUER = [
  'DEPTH_ZERO_SELF_SIGNED_CERT',
  'SELF_SIGNED_CERT_IN_CHAIN',
  'UNABLE_TO_GET_ISSUER_CERT',
  'UNABLE_TO_GET_ISSUER_CERT_LOCALLY',
  'UNABLE_TO_VERIFY_LEAF_SIGNATURE',
];

/** One attempt that went wrong. It holds no request or header, so it is safe to log. */
export class Failure extends Error {
  /** Zero when no whole reply came. */
  readonly status: number;
  /** S3's name for the error, or empty. */
  readonly reason: string;
  /** Where the server says that the bucket is, if not where the request was signed for. */
  readonly region: string | undefined;
  readonly retryAfterMs: number;
  readonly #clockCorrected: boolean;

  constructor(error: unknown, signedFor?: string) {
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
    // Some servers name their region in every error.
    const isElsewhere = [301, 307, 400].includes(status) && isRegion(region) && region !== signedFor;
    this.region = isElsewhere ? region : undefined;
    this.retryAfterMs = (Number($response?.headers?.['retry-after']) || 0) * 1000;
    // While this machine's clock is off, the SDK says so of every error, even a 404.
    this.#clockCorrected =
      $metadata?.clockSkewCorrected === true && [400, 401, 403].includes(status) && SKEWED.test(reason);
  }

  get isThrottle(): boolean {
    return this.status === 429 || THROTTLED.test(this.reason);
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
    return ['BOULE_STORE_UNAVAILABLE', this.#whatToCheck()];
  }

  #whatToCheck(): string {
    if (hasCode(this.cause, ...UNKNOWN_ISSUER))
      return "To trust the server's certificate, name its issuer in NODE_EXTRA_CA_CERTS or AWS_CA_BUNDLE.";
    if (hasCode(this.cause, 'ERR_TLS_CERT_ALTNAME_INVALID'))
      return 'Give the endpoint by a name that its certificate has, and check s3.forcePathStyle.';
    if (hasCode(this.cause, 'CERT_HAS_EXPIRED', 'CERT_NOT_YET_VALID'))
      return "Check the dates of the server's certificate, and this machine's clock.";
    if (/wrong version number/.test(this.message)) return 'The server does not speak TLS there. Try http:.';
    if (this.status >= 300 && this.status < 400)
      return 'Redirects are not followed. Give the address where the bucket is as the endpoint, with https: if it needs that.';
    if (this.reason.startsWith('KMS.'))
      return 'Check the KMS key: it must be enabled, and in the region of the bucket.';
    return this.mayPass
      ? 'Check the network and the endpoint, and try again.'
      : 'Check the endpoint, the region and the other s3 options.';
  }
}
