#!/bin/bash
# Makes throwaway certificates, an NKey and a credentials file in the current folder, and for each a
# NATS server's configuration that asks for it.
set -euo pipefail

# certificate NAME [OPENSSL_OPTION...]
certificate() {
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj "/CN=$1" \
		-keyout "$1.key" -out "$1.pem" "${@:2}" 2>/dev/null
}

hex() { od -An -v -tx1 | tr -d ' \n'; }

# nkey HEX: those bytes and their CRC-16/XMODEM, low byte first, in base 32.
nkey() {
	local crc=0 at bit
	for ((at = 0; at < ${#1}; at += 2)); do
		crc=$((crc ^ 16#${1:at:2} << 8))
		for ((bit = 0; bit < 8; bit++)); do crc=$(((crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff)); done
	done
	printf '%s%02x%02x' "$1" $((crc & 255)) $((crc >> 8)) | tr a-f A-F | basenc -d --base16 | base32 -w0 | tr -d =
}

# identity NAME PREFIX_BYTE: writes NAME.ed and NAME.seed, and prints the public key.
identity() {
	openssl genpkey -algorithm ed25519 -out "$1.ed"
	nkey "$(printf '%02x%02x' $((18 << 3 | $2 >> 5)) $((($2 & 31) << 3)))$(
		openssl pkey -in "$1.ed" -outform DER | tail -c 32 | hex)" >"$1.seed"
	nkey "$(printf %02x "$2")$(openssl pkey -in "$1.ed" -pubout -outform DER | tail -c 32 | hex)"
}

base64url() { basenc --base64url -w0 | tr -d =; }

# jwt SIGNER ISSUER SUBJECT CLAIMS
jwt() {
	printf '%s.%s' "$(printf '{"typ":"JWT","alg":"ed25519-nkey"}' | base64url)" \
		"$(printf '{"iat":1,"iss":"%s","sub":"%s","nats":{"version":2,%s}}' "${@:2}" | base64url)" >unsigned
	echo "$(<unsigned).$(openssl pkeyutl -sign -rawin -inkey "$1.ed" -in unsigned | base64url)"
}

certificate ca
certificate stranger
certificate server -CA ca.pem -CAkey ca.key -addext subjectAltName=DNS:localhost
certificate client -CA ca.pem -CAkey ca.key
echo 'tls { cert_file: server.pem, key_file: server.key, ca_file: ca.pem, verify: true }' >tls.conf

operator=$(identity operator $((14 << 3))) system=$(identity system 0) account=$(identity account 0)
user=$(identity user $((20 << 3)))
echo "$user" >user.pub
echo "authorization { users: [{ nkey: $user }] }" >nkey.conf

open='"subs":-1,"data":-1,"payload":-1'
printf -- '-----BEGIN %s-----\n%s\n------END %s------\n\n' \
	'NATS USER JWT' "$(jwt account "$account" "$user" "\"type\":\"user\",$open")" 'NATS USER JWT' \
	'USER NKEY SEED' "$(<user.seed)" 'USER NKEY SEED' >user.creds
limits="\"type\":\"account\",\"limits\":{$open,\"conn\":-1"
cat >creds.conf <<CONF
operator: $(jwt operator "$operator" "$operator" '"type":"operator"')
system_account: $system
resolver: MEMORY
resolver_preload {
	$system: $(jwt operator "$operator" "$system" "$limits}")
	$account: $(jwt operator "$operator" "$account" "$limits,\"mem_storage\":-1,\"streams\":-1}")
}
CONF
