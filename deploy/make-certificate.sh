#!/bin/sh
# Usage: make-certificate.sh FOLDER
# Writes cert.pem and key.pem for a Dask cluster's TLS, unless they are there with a month left.
# The certificate is its own authority: whoever holds the key may join, and nobody else.
set -eu
folder=${1:?Give the folder for cert.pem and key.pem}
if [ -e "$folder/cert.pem" ] &&
    openssl x509 -in "$folder/cert.pem" -noout -checkend 2592000 >/dev/null; then
    exit 0
fi
umask 077
mkdir -p "$folder"
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 730 \
    -subj /CN=sbc-pipeline -keyout "$folder/key.pem" -out "$folder/cert.pem"
