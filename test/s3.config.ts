import { defineConfig } from 'vitest/config';
import base from '../vitest.config.ts';

export default defineConfig({
  test: {
    ...base.test,
    include: ['test/snapshot/store/contract.test.ts', 'test/e2e/**/*.test.ts'],
    exclude: [],
    provide: { realS3: true },
  },
});
