/** The environment for a Node process that Boule starts inside an app. */
export function childEnvironment(): NodeJS.ProcessEnv {
  // A child that inherited --inspect-brk would wait for a debugger for ever.
  const NODE_OPTIONS = process.env.NODE_OPTIONS?.replace(/--inspect\S*/g, '');
  return { ...process.env, NODE_OPTIONS, ELECTRON_RUN_AS_NODE: '1' };
}
