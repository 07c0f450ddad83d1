// Compares the public types and the command line's flags with the committed reports.
// With --write, it updates the reports: pnpm interface --write
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { createProgram } from '../../packages/sluiceway/src/program.js';
import { workspaceRoot } from '../harness/src/workspace.js';
import { entryPoints, type Package, packages } from './packages.js';

type Command = Awaited<ReturnType<typeof createProgram>>;

const folder = join(workspaceRoot, 'tools', 'release', 'interface');
const roots = packages.flatMap(entryPoints).map(({ types }) => types);
const program = ts.createProgram(roots, {
  module: ts.ModuleKind.NodeNext,
  noLib: true,
  types: [],
});
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });

function exportsOf(types: string): string[] {
  const file = program.getSourceFile(types);
  const module = file && checker.getSymbolAtLocation(file);
  if (module === undefined) throw new Error(`${types} is missing; run pnpm build first.`);
  return checker
    .getExportsOfModule(module)
    .map(({ name }) => name)
    .sort();
}

/** Sorted and without comments, so that only a change of the interface changes the report. */
function declarationsOf(dist: string): string[] {
  const files = readdirSync(dist).flatMap((name) => program.getSourceFile(join(dist, name)) ?? []);
  const printed = files.flatMap((file) =>
    file.statements
      .filter((node) => !ts.isImportDeclaration(node) && !ts.isExportDeclaration(node))
      .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, file)),
  );
  return printed.sort();
}

function typesReport(each: Package): string[] {
  const lists = entryPoints(each).flatMap(({ specifier, types }) => [
    `${specifier} exports:`,
    ...exportsOf(types).map((name) => `  ${name}`),
    '',
  ]);
  return [...lists, ...declarationsOf(join(each.folder, 'dist'))];
}

function flagsReport(command: Command, path: string): string[] {
  const operands = command.registeredArguments.map((operand) => {
    const name = operand.name() + (operand.variadic ? '...' : '');
    return operand.required ? `<${name}>` : `[${name}]`;
  });
  const flags = command.options.map(({ flags, mandatory, argChoices }) =>
    [
      '',
      '',
      flags,
      ...(argChoices ? [argChoices.join('|')] : []),
      ...(mandatory ? ['required'] : []),
    ].join(' '),
  );
  return [
    [path, ...operands].join(' '),
    ...flags,
    ...command.commands.flatMap((child) => flagsReport(child, `${path} ${child.name()}`)),
  ];
}

const reports = new Map(packages.map((each) => [each.id, typesReport(each)]));
reports.set('command-line', flagsReport(await createProgram(), 'sluiceway'));

mkdirSync(folder, { recursive: true });
for (const [name, lines] of reports) {
  const path = join(folder, `${name}.txt`);
  const text = `${lines.join('\n').trimEnd()}\n`;
  if (process.argv.includes('--write')) writeFileSync(path, text);
  if (existsSync(path) && readFileSync(path, 'utf8') === text) continue;
  console.log(
    `The interface of ${name} differs from its report. Run pnpm interface --write, and read the diff: a release may only add.`,
  );
  process.exitCode = 1;
}
if (!process.exitCode) console.log(`${reports.size} interface reports are current.`);
