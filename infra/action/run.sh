#!/usr/bin/env bash
# The action's one step. Credentials stay in RUNNER_TEMP and the job's environment, which both end
# with the job, and never appear on a command line.
set -euo pipefail

fail() {
  echo "::error title=Narthex::$1"
  exit 1
}

# For this step and the later ones.
share() {
  local end
  end=$(node -p 'crypto.randomUUID()')
  export "$1=$2"
  printf '%s<<%s\n%s\n%s\n' "$1" "$end" "$2" "$end" >>"$GITHUB_ENV"
}

# The action builds the small client from the commit that it was taken from itself.
install_narthex() {
  node "$GITHUB_ACTION_PATH/../setup/client.js" --folder "$folder/client"
  mkdir "$folder/bin"
  ln -s "$folder/client/bin/narthex.js" "$folder/bin/narthex"
  PATH=$folder/bin:$PATH
  echo "$folder/bin" >>"$GITHUB_PATH"
}

# GitHub's token lasts minutes, so it is traded for one that lasts the job.
token_by_oidc() {
  local answer
  answer=$(
    curl --silent --show-error --fail --retry 3 --max-time 30 --header @- \
      --get --data-urlencode "audience=$INPUT_AUDIENCE" --url "$ACTIONS_ID_TOKEN_REQUEST_URL" \
      <<<"Authorization: Bearer $ACTIONS_ID_TOKEN_REQUEST_TOKEN"
  ) || return
  node -p 'JSON.parse(fs.readFileSync(0, "utf8")).value' <<<"$answer" | narthex token exchange
}

log_in() {
  local token=${INPUT_TOKEN//[[:space:]]/} problem=
  if [[ -z $token && -z ${ACTIONS_ID_TOKEN_REQUEST_URL:-} ]]; then
    problem="this job has no OIDC token; give it the permission id-token: write"
  elif [[ -z $token ]]; then
    token=$(token_by_oidc) || problem="cannot log in by OIDC; the reason is above"
  fi
  if [[ -z $problem ]]; then
    echo "::add-mask::$token"
    share NARTHEX_TOKEN "$token"
  elif [[ $INPUT_PUSH == true ]]; then
    fail "$problem"
  else
    echo "Going on without a login: $problem"
    share NARTHEX_TOKEN ""
  fi
}

[[ -n $INPUT_URL ]] || fail "the input url is required"
[[ $INPUT_PUSH == true || $INPUT_PUSH == false ]] || fail "the input push must be true or false"
[[ $INPUT_PROXY == true || $INPUT_PROXY == false ]] || fail "the input proxy must be true or false"
for program in nix node curl; do
  command -v "$program" >/dev/null || fail "$program is missing; install it in an earlier step"
done

folder=$(mktemp -d "$RUNNER_TEMP/narthex.XXXXXX")
# An earlier use of the action may have left the token of another server.
unset NARTHEX_TOKEN
share NARTHEX_URL "$INPUT_URL"
install_narthex
log_in

# Nix reads one netrc, so all uses of the action in a job have the same.
narthex use --nix-conf "$folder/nix.conf" --netrc "$RUNNER_TEMP/narthex-netrc"
share NIX_CONFIG "${NIX_CONFIG:-}"$'\n'"$(<"$folder/nix.conf")"

if [[ -n $INPUT_RUN ]]; then
  command=(bash -eo pipefail -c "$INPUT_RUN")
  [[ $INPUT_PROXY == false ]] || command=(narthex proxy -- "${command[@]}")
  [[ $INPUT_PUSH == false ]] || command=(narthex watch -- "${command[@]}")
  "${command[@]}"
fi
if [[ -n $INPUT_PATHS && $INPUT_PUSH == true ]]; then
  narthex push --stdin <<<"$INPUT_PATHS"
fi
