import { parseRetention } from '../../snapshot/format/retention.js';
import { BOOLEAN, type Rules, TEXT } from '../../snapshot/option-rules.js';

/** The options of a writer that concern its daily work in the bucket. */
export interface MaintenanceOptions {
  /**
   * How this database's history thins with age. It is recorded in the bucket, and stands until another
   * is given. At first it is `'all for 1h, hourly for 2d, daily for 30d'`.
   */
  readonly retention?: string | undefined;
  /** Whether this writer thins history and deletes unused packs. Default: true. */
  readonly gc?: boolean | undefined;
  /** Renew the age of every retained object daily, for a bucket that expires objects. Default: false. */
  readonly touch?: boolean | undefined;
}

export const MAINTENANCE_RULES: Rules<MaintenanceOptions> = { retention: TEXT, gc: BOOLEAN, touch: BOOLEAN };

/** Plain JSON. */
export interface MaintenanceSettings {
  readonly gc: boolean;
  readonly touch: boolean;
}

export function resolveMaintenance({
  retention,
  gc = true,
  touch = false,
}: MaintenanceOptions): MaintenanceSettings {
  if (retention !== undefined) parseRetention(retention);
  return { gc, touch };
}
