import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import { parseSetting } from '@sluiceway/dashboard/internal';
import { createSettings, type SettingValue } from '@sluiceway/redis';
import type { Command } from 'commander';
import type { Runtime } from '../setup/open-runtime.js';
import { print } from '../terminal/output.js';
import { change, type OperatorFlags, operatorCommand, show } from './operator/operate.js';
import { printRows } from './operator/tables.js';

function printSettings(settings: Record<string, SettingValue>): void {
  const rows = Object.keys(settings)
    .sort()
    .map((name) => [name, JSON.stringify(settings[name])]);
  printRows('No live setting is set.', ['SETTING', 'VALUE'], rows);
}

async function readSetting({ redis }: Runtime, name: string): Promise<SettingValue> {
  const value = await createSettings(redis).get(name);
  if (value !== undefined) return value;
  throw new SluicewayError('NOT_FOUND', `${quote(name)} is not set, so its fallback applies.`);
}

export function register(program: Command): void {
  const setting = program.command('setting').description('Reads and changes live settings.');
  operatorCommand(setting, 'list', 'Shows every setting that is stored in Redis.', [
    'setting list',
  ]).action((flags: OperatorFlags) =>
    show(flags, ({ redis }) => createSettings(redis).list(), printSettings),
  );
  operatorCommand(setting, 'get <name>', "Prints one setting's value.", [
    'setting get sync.concurrency',
  ]).action((name: string, flags: OperatorFlags) =>
    show(
      flags,
      (runtime) => readSetting(runtime, name),
      (value) => print(String(value)),
    ),
  );
  operatorCommand(setting, 'set', 'Changes a setting on every host within a second.', [
    'setting set sync.concurrency 2',
    `setting set api.version '"2"'`,
  ])
    .argument('<name>', "the setting's name")
    .argument('<value>', 'a number, true, false or text; double quotes make anything text')
    .action((name: string, value: string, flags: OperatorFlags) =>
      change(flags, (operator) => operator.setSetting(name, parseSetting(value))),
    );
  operatorCommand(setting, 'unset <name>', 'Goes back to the value that the code falls back on.', [
    'setting unset sync.concurrency',
  ]).action((name: string, flags: OperatorFlags) =>
    change(flags, (operator) => operator.unsetSetting(name)),
  );
}
