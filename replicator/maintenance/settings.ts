import { type Rules, TEXT } from '../../snapshot/option-rules.js';

/** The options of a writer that concern its daily work in the bucket. */
export interface MaintenanceOptions {
  readonly retention?: string | undefined;
}

export const MAINTENANCE_RULES: Rules<MaintenanceOptions> = { retention: TEXT };

/** Plain JSON. */
export type MaintenanceSettings = Record<never, never>;

export function resolveMaintenance(_options: MaintenanceOptions): MaintenanceSettings {
  return {};
}
