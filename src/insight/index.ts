export { type DiffOptions, type DiffReport, diff } from './diff/diff.js';
export { type DoctorOptions, type DoctorReport, doctor } from './doctor/doctor.js';
export { type InspectOptions, type InspectReport, inspect } from './inspect/inspect.js';
export { type RepairOptions, type RepairReport, repair } from './repair/repair.js';
export { type VerifyOptions, type VerifyReport, verify } from './verify/verify.js';
