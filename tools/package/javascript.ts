import ts from "npm:typescript@5.9.3";
import { isImportCall, rewriteImports } from "./specifiers.ts";

const OPTIONS: ts.CompilerOptions = {
  // Node 22 and Safari have no `using`, which this target writes out with try and finally.
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.ESNext,
};

/** Vite and webpack warn of an import whose specifier they cannot see, unless it is marked. */
const markComputedImports: ts.TransformerFactory<ts.SourceFile> = (context) => (file) => {
  const visit = (node: ts.Node): ts.Node => {
    if (isImportCall(node) && !ts.isStringLiteral(node.arguments[0]!)) {
      for (const mark of [" @vite-ignore ", " webpackIgnore: true "]) {
        ts.addSyntheticLeadingComment(
          node.arguments[0]!,
          ts.SyntaxKind.MultiLineCommentTrivia,
          mark,
        );
      }
    }
    return ts.visitEachChild(node, visit, context);
  };
  return visit(file) as ts.SourceFile;
};

/** The JavaScript of one module. */
export function compile(path: string, source: string): string {
  const { outputText } = ts.transpileModule(source, {
    fileName: path,
    compilerOptions: OPTIONS,
    transformers: { after: [markComputedImports] },
  });
  return rewriteImports(outputText);
}
