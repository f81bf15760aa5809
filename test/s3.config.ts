import { defineConfig } from 'vitest/config';
import base from '../vitest.config.ts';

export default defineConfig({
  test: {
    ...base.test,
    include: ['test/snapshot/store/contract.test.ts', 'test/e2e/**/*.test.ts'],
    // These use a directory, or test the local disk.
    exclude: ['test/e2e/huge-files.test.ts', 'test/e2e/spool-trouble.test.ts'],
    provide: { realS3: true },
  },
});
