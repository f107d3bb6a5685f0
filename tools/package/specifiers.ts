/**
 * How the imports of the source are spelled in the package.
 *
 * @module
 */

import { posix } from "node:path";
import ts from "npm:typescript@5.9.3";

/** The text of each module, by its path from the project's root. */
export type Sources = ReadonlyMap<string, string>;

const NPM_SPECIFIER = /^npm:(.[^@]*)@(.+)$/;

export function withExtension(path: string, extension: string): string {
  return path.replace(/\.ts$/, `.${extension}`);
}

export function resolveFrom(importer: string, specifier: string): string {
  return posix.join(posix.dirname(importer), specifier);
}

/** The name and the range of versions in an `npm:` specifier. */
export function npmPackageOf(specifier: string): [name: string, range: string] | undefined {
  const match = NPM_SPECIFIER.exec(specifier);
  return match ? [match[1]!, match[2]!] : undefined;
}

/** The specifiers that a module imports, of those that are written out, in order. */
export function importsOf(text: string): ts.StringLiteral[] {
  const found: ts.StringLiteral[] = [];
  const visit = (node: ts.Node): void => {
    const specifier = specifierIn(node);
    if (specifier && ts.isStringLiteral(specifier)) found.push(specifier);
    node.forEachChild(visit);
  };
  visit(ts.createSourceFile("module.ts", text, ts.ScriptTarget.ESNext));
  return found;
}

function specifierIn(node: ts.Node): ts.Node | undefined {
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  if (ts.isImportTypeNode(node)) return (node.argument as ts.LiteralTypeNode).literal;
  return isImportCall(node) ? node.arguments[0] : undefined;
}

export function isImportCall(node: ts.Node): node is ts.CallExpression {
  return ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword;
}

/** Respells each import in `text` for Node. */
export function rewriteImports(text: string): string {
  for (const { text: old, end } of importsOf(text).reverse()) {
    const spelling = npmPackageOf(old)?.[0] ?? withExtension(old, "js");
    const closingQuote = end - 1;
    text = text.slice(0, closingQuote - old.length) + spelling + text.slice(closingQuote);
  }
  return text;
}
