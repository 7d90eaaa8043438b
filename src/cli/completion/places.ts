import type { Command, Option } from "commander";
import { wordsOf } from "../help.ts";

export interface Candidate {
  readonly word: string;
  readonly description: string;
}

/** What may follow some command words. */
export interface Place {
  /** Such as `narthex/pin/add`. */
  readonly id: string;
  readonly commands: readonly Candidate[];
  /** The fixed values that its first argument takes, if it has such. */
  readonly choices: readonly Candidate[];
  readonly options: readonly Option[];
}

export function placesIn(command: Command): Place[] {
  const help = command.createHelp();
  const id = ["narthex", ...wordsOf(command)].join("/");
  const choices = command.registeredArguments[0]?.argChoices ?? [];
  const place = {
    id,
    commands: help
      .visibleCommands(command)
      .map((each) => ({ word: each.name(), description: each.description() })),
    choices: choices.map((word) => ({ word, description: "" })),
    options: [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)],
  };
  return [place, ...command.commands.flatMap(placesIn)];
}

export function flagsOf(options: readonly Option[]): Candidate[] {
  return options.flatMap(({ long, description }) => (long ? { word: long, description } : []));
}

/** The flags whose next word is their value, and no command. */
export function flagsWithValues(places: readonly Place[]): string[] {
  const options = places.flatMap((place) => place.options).filter(({ required }) => required);
  return [...new Set(options.flatMap(({ short, long }) => [short ?? [], long ?? []].flat()))];
}
