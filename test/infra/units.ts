// What NixOS and Home Manager would make of a module's units.

const lines = (section) =>
  Object.entries(section).flatMap(([key, value]) => [value].flat().map((each) => `${key}=${each}`));

/** Home Manager's units are their files' sections. */
function unitFile(sections) {
  return Object.entries(sections)
    .map(([name, section]) => [`[${name}]`, ...lines(section), ""].join("\n"))
    .join("\n");
}

function sectionsOfNixos(kind, unit) {
  const {
    description = [],
    after = [],
    before = [],
    wantedBy = [],
    unitConfig,
    environment = {},
    restartIfChanged = [],
    stopIfChanged = [],
    [`${kind.toLowerCase()}Config`]: own,
    ...unknown
  } = unit;
  if (Object.keys(unknown).length > 0) throw new Error(`unknown: ${Object.keys(unknown)}`);
  return {
    Unit: { Description: description, After: after, Before: before, ...unitConfig },
    [kind]: {
      Environment: lines(environment).map((each) => JSON.stringify(each)),
      "X-RestartIfChanged": restartIfChanged,
      "X-StopIfChanged": stopIfChanged,
      ...own,
    },
    Install: { WantedBy: wantedBy },
  };
}

/** By file name, the text of each unit in a configuration's `systemd`. */
export function unitFiles(systemd) {
  const files = ["Service", "Socket", "Timer"].flatMap((kind) => {
    const suffix = kind.toLowerCase();
    return Object.entries((systemd.user ?? systemd)[`${suffix}s`] ?? {}).map(([name, unit]) => [
      `${name}.${suffix}`,
      unitFile(systemd.user ? unit : sectionsOfNixos(kind, unit)),
    ]);
  });
  return Object.fromEntries(files);
}
