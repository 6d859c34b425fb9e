#!/usr/bin/env bash
# Builds both images and runs a campaign in each, without a Docker engine or an image registry. It needs root, buildah,
# debootstrap and about 15 GB, and takes some minutes. The base image is a Debian made from this machine's own mirror,
# with this machine's apt, pip and certificate settings.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"
export BUILDAH_ISOLATION=chroot
buildah=(buildah --root "$work/store" --runroot "$work/run" --storage-driver vfs)

mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)}
debootstrap --variant=minbase --include=ca-certificates bookworm "$work/base" "$mirror" >"$work/debootstrap.log"
rm -f "$work"/base/var/cache/apt/archives/*.deb
cp /etc/ssl/certs/ca-certificates.crt "$work/base/etc/ssl/certs/host.crt"
{ apt-config dump | grep -i 'Acquire::https\?::Proxy' || true; echo 'Acquire::https::CaInfo "/etc/ssl/certs/host.crt";'; } \
  >"$work/base/etc/apt/apt.conf.d/host"
{ echo '[global]'; echo 'cert = /etc/ssl/certs/host.crt'
  python3 -m pip config list | sed -n "s/^\(global\|:env:\)\.\(index-url\|proxy\)='\(.*\)'/\2 = \3/p"; } >"$work/base/etc/pip.conf"
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add -q "$base" "$work/base" / >/dev/null
"${buildah[@]}" config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$base"
"${buildah[@]}" commit -q --rm "$base" localhost/stand-in >/dev/null

for target in cpu cuda; do
  "${buildah[@]}" build --format docker --build-arg BASE=localhost/stand-in -f docker/Dockerfile --target $target \
    -t gpuseq:$target . >"$work/build.log" 2>&1 || { tail -n 30 "$work/build.log"; exit 1; }
  settings=$("${buildah[@]}" inspect --type image --format '{{.Docker.Config.User}} {{.Docker.Config.Entrypoint}}' gpuseq:$target)
  [ "$settings" = '1000 [gpuseq]' ]
  container=$("${buildah[@]}" from gpuseq:$target)
  results=$work/results-$target
  install -d -o 54321 "$results"
  # A user whom the image does not know: no home, and no right to write in the installation.
  inside=("${buildah[@]}" run --user 54321:54321 --volume "$results:/results" "$container" --)

  "${inside[@]}" gpuseq run --code CC1 --p 0.01 --traces 1,2 --max-errors 50 -o results.h5 2>"$results.log"
  if grep compiling "$results.log"; then echo "the image lacks the paper's kernels"; exit 1; fi
  "${inside[@]}" gpuseq plot results.h5 -o results.png
  # What `docker stop` sends. Under chroot isolation, a process id inside is the same outside.
  "${inside[@]}" sh -c 'echo $$ >pid; exec gpuseq run --code CC1 --p 0.01 --max-frames 1e12 -o results.h5' 2>"$results.log" &
  runner=$!
  for _ in $(seq 120); do grep -q '^point ' "$results.log" && break; sleep 0.5; done
  if grep compiling "$results.log"; then echo "the kernel cache was not used"; exit 1; fi
  kill -TERM "$(cat "$results/pid")"
  wait $runner && status=0 || status=$?
  [ $status = 143 ]
  "${inside[@]}" gpuseq show results.h5 | grep interrupt
  if [ $target = cuda ]; then
    "${inside[@]}" env CUPY_CACHE_DIR=/tmp/cupy python -c 'import cupy, numba.cuda; print("NVRTC", cupy.cuda.nvrtc.getVersion())'
  fi
  echo "gpuseq:$target works; it holds $(du -sh "$("${buildah[@]}" mount "$container")" | cut -f1)"
  "${buildah[@]}" rm "$container" >/dev/null
done
