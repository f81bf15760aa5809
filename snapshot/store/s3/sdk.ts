import { createRequire } from 'node:module';
import type * as Sdk from '@aws-sdk/client-s3';

/** The package is CommonJS. An `import` has Node scan it for exports, which nearly doubles the time it takes to load. */
export const sdk: typeof Sdk = createRequire(import.meta.url)('@aws-sdk/client-s3');
