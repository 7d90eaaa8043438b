{
  description = "The client of Narthex, a deduplicating Nix binary cache";

  inputs.nixpkgs.url = "github:NixOS/nixpkgs/nixos-unstable";

  outputs =
    { nixpkgs, ... }:
    let
      systems = [
        "x86_64-linux"
        "aarch64-linux"
        "x86_64-darwin"
        "aarch64-darwin"
      ];
      clientFor = pkgs: pkgs.callPackage ./infra/nix/client.nix { };
    in
    {
      packages = nixpkgs.lib.genAttrs systems (system: rec {
        narthex-client = clientFor nixpkgs.legacyPackages.${system};
        default = narthex-client;
      });
      overlays.default = final: _: { narthex-client = clientFor final; };
      nixosModules.default = import ./infra/nix/nixos.nix;
      darwinModules.default = import ./infra/nix/darwin.nix;
      homeModules.default = import ./infra/nix/home-manager.nix;
      homeManagerModules.default = import ./infra/nix/home-manager.nix;
    };
}
