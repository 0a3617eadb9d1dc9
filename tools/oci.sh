# shellcheck shell=bash
# Packs a folder as a container image, with no container engine.

# The same files give the same bytes.
oci_tar() { tar --sort=name --mtime="@${SOURCE_DATE_EPOCH:-0}" --owner=0 --group=0 --numeric-owner "$@"; }

# oci_blob LAYOUT MEDIA_TYPE: stores its input, and prints the descriptor.
oci_blob() {
	local digest
	cat >"$1/blob"
	digest=$(sha256sum <"$1/blob" | cut -c-64)
	mv "$1/blob" "$1/blobs/sha256/$digest"
	jq -cn --arg type "application/vnd.oci.image.$2" --arg digest "sha256:$digest" \
		--argjson size "$(stat -c %s "$1/blobs/sha256/$digest")" '{mediaType: $type, $digest, $size}'
}

# oci_pack FOLDER NAME:TAG CONFIG_JSON ARCHIVE: an OCI layout in a tar file. Its manifest.json is for
# `docker load` before version 25.
oci_pack() (
	set -euo pipefail
	layout=$(mktemp -d)
	trap 'rm -rf "$layout"' EXIT
	mkdir -p "$layout/blobs/sha256"
	layer=$(oci_tar -C "$1" -c . | gzip -n | oci_blob "$layout" layer.v1.tar+gzip)
	config=$(jq -cn --argjson config "$3" --arg architecture "$(dpkg --print-architecture)" \
		--arg layer "sha256:$(oci_tar -C "$1" -c . | sha256sum | cut -c-64)" \
		'{$architecture, os: "linux", $config, rootfs: {type: "layers", diff_ids: [$layer]}}' |
		oci_blob "$layout" config.v1+json)
	jq -cn --argjson config "$config" --argjson layer "$layer" \
		'{schemaVersion: 2, mediaType: "application/vnd.oci.image.manifest.v1+json", $config, layers: [$layer]}' |
		oci_blob "$layout" manifest.v1+json |
		jq -c --arg name "$2" '{schemaVersion: 2, manifests: [. + {annotations:
			{"io.containerd.image.name": $name, "org.opencontainers.image.ref.name": $name}}]}' >"$layout/index.json"
	jq -cn --argjson config "$config" --argjson layer "$layer" --arg name "$2" \
		'def file: "blobs/" + (.digest | sub(":"; "/"));
		[{Config: ($config | file), RepoTags: [$name], Layers: [$layer | file]}]' >"$layout/manifest.json"
	echo '{"imageLayoutVersion": "1.0.0"}' >"$layout/oci-layout"
	oci_tar -C "$layout" -cf "$4" blobs index.json manifest.json oci-layout
)
