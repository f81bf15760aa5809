export interface ListenAddress {
  readonly host: string;
  readonly port: number;
}

/** `9090`, `:9090`, `host:9090` or `[::1]:9090`. With no host it is loopback, since the routes name files. */
export function parseListenAddress(text: string): ListenAddress | undefined {
  const [, name, ipv6, port] = /^(?:(?:([\w.-]+)|\[([\da-f:.]+)\])?:)?(\d{1,5})$/i.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) return undefined;
  return { host: name ?? ipv6 ?? '127.0.0.1', port: Number(port) };
}
