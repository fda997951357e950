# shellcheck shell=bash
# Adds to PATH the folders in which Debian and Homebrew keep PostgreSQL and PgBouncer. The newest version comes first.
for tools in /usr/lib/postgresql/*/bin /usr/local/opt/postgresql@*/bin /opt/homebrew/opt/postgresql@*/bin; do
  if [[ -x $tools/initdb ]]; then PATH=$tools:$PATH; fi
done
# The openssl of macOS lacks options that the tests use.
for tools in /usr/local/opt/openssl@3/bin /opt/homebrew/opt/openssl@3/bin; do
  if [[ -d $tools ]]; then PATH=$tools:$PATH; fi
done
PATH=$PATH:/usr/sbin
