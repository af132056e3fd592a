// Lists what others can rely on in a built checkout: its routes, its commands and its libraries' exports.
// Each list maps the path of an item, such as `GET /v1/devices > reply > items`, to the facts about it.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import ts from 'typescript';
import { run, succeeded } from '../support/processes.js';
import { programIn } from './releases.js';

export const STEP = ' > ';

const LOWER_BOUNDS = ['minimum', 'exclusiveMinimum', 'minLength', 'minItems'];
const UPPER_BOUNDS = ['maximum', 'exclusiveMaximum', 'maxLength', 'maxItems'];

const alternativesOf = (schema) => (schema.anyOf ?? schema.oneOf)?.flatMap(alternativesOf) ?? [schema];
const valuesOf = (schema) => schema.enum ?? ('const' in schema ? [schema.const] : undefined);
const distinct = (values) => [...new Set(values)].sort();

function boundOf(schemas, keywords, loosest) {
  const bounds = schemas.map((schema) => keywords.map((word) => schema[word]).find(Number.isFinite));
  const bound = loosest(...bounds);
  return Math.abs(bound) < Number.MAX_SAFE_INTEGER ? bound : undefined;
}

/** The field whose value tells the objects of a union apart. */
const tagOf = (objects) =>
  Object.keys(objects[0].properties ?? {}).find((name) =>
    objects.every(({ properties }) => properties?.[name] && valuesOf(properties[name])),
  );

function* describeObject(path, { properties = {}, required = [], propertyNames, additionalProperties }) {
  for (const [name, field] of Object.entries(properties))
    yield* describeSchema(path + STEP + name, field, required.includes(name));
  if (!propertyNames) return;
  yield* describeSchema(`${path}${STEP}(key)`, propertyNames);
  if (additionalProperties) yield* describeSchema(`${path}${STEP}(value)`, additionalProperties);
}

/** Flattens a JSON Schema into one item for each field. */
export function* describeSchema(path, schema, isRequired = false) {
  const all = alternativesOf(schema);
  const present = all.filter(({ type }) => type !== 'null');
  const objects = all.filter(({ type }) => type === 'object');
  yield [
    path,
    {
      required: isRequired || undefined,
      types: all.every(({ type }) => type) ? distinct(all.flatMap(({ type }) => type)) : undefined,
      values: present.length > 0 && present.every(valuesOf) ? distinct(present.flatMap(valuesOf)) : undefined,
      least: boundOf(present, LOWER_BOUNDS, Math.min),
      most: boundOf(present, UPPER_BOUNDS, Math.max),
      strict: objects.some((object) => object.additionalProperties === false) || undefined,
    },
  ];
  for (const { items } of all) if (items) yield* describeSchema(`${path}${STEP}[]`, items);

  const tag = objects.length > 1 && tagOf(objects);
  if (tag) {
    const tags = objects.map(({ properties }) => properties[tag]);
    yield* describeSchema(path + STEP + tag, { anyOf: tags }, true);
  }
  for (const [index, object] of objects.entries()) {
    if (objects.length === 1) yield* describeObject(path, object);
    else {
      const name = tag ? `${tag} ${valuesOf(object.properties[tag])[0]}` : `alternative ${index + 1}`;
      yield* describeSchema(`${path}${STEP}(${name})`, object);
    }
  }
}

async function* describeRoutes(checkout) {
  const { routes } = await import(`${checkout}/libs/protocol/dist/index.js`);
  const { z } = createRequire(`${checkout}/libs/protocol/`)('zod');
  // For a reply too, the input side is the one that counts: it is what the release's client will parse.
  const accepted = (schema) => z.toJSONSchema(schema, { io: 'input' });
  for (const [name, route] of Object.entries(routes)) {
    const path = `${route.method} ${route.path}`;
    yield [path, { name, access: route.access, status: route.status ?? 200 }];
    for (const part of ['params', 'query', 'body']) {
      if (!route[part]) continue;
      const isRequired = !route[part].safeParse(part === 'body' ? undefined : {}).success;
      yield* describeSchema(path + STEP + part, accepted(route[part]), isRequired);
    }
    if (Array.isArray(route.response))
      for (const mediaType of route.response) yield [`${path}${STEP}download ${mediaType}`, {}];
    else yield* describeSchema(`${path}${STEP}reply`, accepted(route.response));
  }
}

function* describeCommand(path, command) {
  yield [path, {}];
  for (const [index, { required, variadic, argChoices }] of command.registeredArguments.entries()) {
    const argument = `${path}${STEP}argument ${index + 1}`;
    yield [argument, { required: required || undefined, values: argChoices }];
    if (variadic) yield [`${argument}${STEP}repeated`, {}];
  }
  for (const { long, short, mandatory, required, optional, argChoices } of command.options) {
    const types = [...(required ? [] : ['switch']), ...(required || optional ? ['value'] : [])];
    for (const flag of [long, short].filter(Boolean))
      yield [path + STEP + flag, { required: mandatory || undefined, types, values: argChoices }];
  }
  for (const child of command.commands)
    for (const name of [child.name(), ...child.aliases()]) yield* describeCommand(path + STEP + name, child);
}

/** The two servers have no table of their options, so their help is read. What it shows in brackets is optional. */
async function* describeUsage(checkout, program) {
  const [command, ...parameters] = programIn(checkout, program);
  const usage = succeeded(await run(command, [...parameters, '--help']));
  yield [program, {}];
  for (const [, bracket, flag] of usage.split('\n\n')[0].matchAll(/(\[?)(--[\w-]+)/g))
    yield [program + STEP + flag, { required: !bracket || undefined }];
  for (const [, name, takes] of usage.matchAll(/^ {2}([a-z][\w-]*)((?: [A-Z][A-Z/.]*)*)/gm)) {
    yield [program + STEP + name, {}];
    for (const index of takes.split(' ').slice(1).keys())
      yield [[program, name, `argument ${index + 1}`].join(STEP), { required: true }];
  }
}

async function* describeCommands(checkout) {
  const { createProgram } = await import(`${checkout}/apps/agent-cli/dist/program.js`);
  yield* describeCommand('keypad', createProgram());
  for (const program of ['keypad-server', 'keypad-custodian']) yield* describeUsage(checkout, program);
}

async function* describeExports(checkout) {
  const entryPoints = readdirSync(`${checkout}/libs`).flatMap((library) => {
    const folder = `${checkout}/libs/${library}`;
    const { name, exports } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    return Object.entries(exports).map(([subpath, file]) => ({
      name: name + subpath.slice(1),
      code: folder + file.slice(1),
      declarations: folder + file.slice(1).replace(/js$/, 'd.ts'),
    }));
  });
  const program = ts.createProgram(
    entryPoints.map(({ declarations }) => declarations),
    { module: ts.ModuleKind.NodeNext, noLib: true, types: [] },
  );
  const checker = program.getTypeChecker();
  for (const { name, code, declarations } of entryPoints) {
    const values = await import(code);
    const symbols = checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(declarations)),
    );
    yield [name, {}];
    for (const symbol of distinct(symbols.map((exported) => exported.name)))
      yield [name + STEP + symbol, { types: symbol in values ? ['declared', 'value'] : ['declared'] }];
  }
}

export const LISTS = { routes: describeRoutes, commands: describeCommands, exports: describeExports };

export async function describeInterface(checkout, list) {
  const items = {};
  for await (const [path, facts] of LISTS[list](checkout)) items[path] = facts;
  return items;
}
