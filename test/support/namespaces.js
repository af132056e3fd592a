import { randomBytes } from 'node:crypto';
import { shell } from './processes.js';

export const ADDRESSES = { serviceForLaptop: '10.0.1.1', serviceForPhone: '10.0.2.1', phone: '10.0.3.1' };

/** Three hosts that see only each other: a service, a laptop and a phone, with a cable between each two. It needs root. */
export async function makeNetwork() {
  const prefix = `keypad-${randomBytes(3).toString('hex')}`;
  const hosts = ['service', 'laptop', 'phone'];
  // The kernel would go on sending an abandoned request for minutes, which outlasts a test's outage but not a real
  // flight. If it then arrived first, the service would take the companion's clock for stopped, and widen the report.
  const start = (host) => `
    ip netns add ${prefix}-${host}; ip -n ${prefix}-${host} link set lo up
    ip netns exec ${prefix}-${host} sh -c 'echo 1 > /proc/sys/net/ipv4/tcp_orphan_retries'`;
  const cable = (first, second, net) => `
    ip link add to-${second} netns ${prefix}-${first} type veth peer to-${first} netns ${prefix}-${second}
    ip -n ${prefix}-${first} address add 10.0.${net}.1/24 dev to-${second}; ip -n ${prefix}-${first} link set to-${second} up
    ip -n ${prefix}-${second} address add 10.0.${net}.2/24 dev to-${first}; ip -n ${prefix}-${second} link set to-${first} up`;
  await shell(
    hosts.map(start).join('\n') +
      cable('service', 'laptop', 1) +
      cable('service', 'phone', 2) +
      cable('phone', 'laptop', 3),
  );
  // Unlike ip netns exec, this leaves mounts where the test can see them.
  const within = (host) => ['nsenter', `--net=/run/netns/${prefix}-${host}`];
  return {
    within,
    /** Silently drops that share of the packets that reach a host over its cables. It replaces the host's last rule. */
    lose(host, percent) {
      const rule = percent === 100 ? 'drop' : `numgen random mod 100 < ${percent} drop`;
      const table = `table inet loss { chain arriving { type filter hook input priority 0; iifname "to-*" ${rule}; }; }`;
      return shell(`${within(host).join(' ')} nft 'flush ruleset; ${percent > 0 ? table : ''}'`);
    },
    remove: () => shell(hosts.map((host) => `ip netns delete ${prefix}-${host}`).join('\n')),
  };
}
