import { type Browser, chromium } from 'playwright-core';
import { findProgram } from './programs.js';

// Chromium obeys only the last --disable-features, so this list replaces Playwright's, which turns
// storage partitioning off. What remains keeps the browser off the network and plain HTTP plain.
const DISABLED_FEATURES = [
  'AimEnabled',
  'HttpsFirstBalancedModeAutoEnable',
  'HttpsUpgrades',
  'MediaRouter',
  'NetworkTimeServiceQuerying',
  'OptimizationHints',
  'PaintHolding',
  'PreconnectToSearch',
  // No test sees these, and each costs every new context a process or more.
  'SpareRendererForSitePerProcess',
  'WebUIOmniboxAimPopup',
  'WebUIOmniboxPopup',
];

/**
 * Headless Chromium from PATH, with storage partitioned as in users' browsers. `hosts` resolve to
 * loopback; every other name but localhost is not found. Guard with `hasPrograms('chromium')`.
 */
export function launchBrowser(hosts: readonly string[] = []): Promise<Browser> {
  const executablePath = findProgram('chromium');
  if (executablePath === undefined) throw new Error('chromium is not on PATH.');
  const loopback = [...hosts, 'localhost'].map((host) => `MAP ${host} 127.0.0.1`);
  const rules = [...loopback, 'MAP * ~NOTFOUND', 'EXCLUDE 127.0.0.1'];
  return chromium.launch({
    executablePath,
    args: [
      `--host-resolver-rules=${rules.join(', ')}`,
      `--disable-features=${DISABLED_FEATURES.join(',')}`,
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-gpu',
      '--disable-quic',
      '--disable-sync',
      '--no-first-run',
      '--no-proxy-server',
    ],
  });
}
