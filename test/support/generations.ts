import { noise } from "./data.ts";
import { executable, makePath, symlink } from "./paths.ts";

function rebuilt(size, seed, number) {
  const bytes = noise(size, seed);
  for (let at = 100; at < size; at += 50_000) bytes[at] = number;
  return bytes;
}

/** A closure as a rebuild changes it: a small path, a large one, and one that stays the same but for its name. */
export function generation(name, number) {
  const named = (part, tree, references) =>
    makePath(`${name}-${part}-${number}`, tree, { references });
  const library = named("library", { library: rebuilt(100_000, `${name} library`, number) });
  const files = {
    program: executable(rebuilt(1_500_000, name, number)),
    link: symlink("program"),
    empty: {},
  };
  const program = named("program", files, [library]);
  const data = named("data", noise(60_000, `${name} data`));
  const top = named("top", `${name} ${number}`, [program, data]);
  return { library, program, data, top, all: [library, program, data, top] };
}
