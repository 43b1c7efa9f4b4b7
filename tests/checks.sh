# The checks of `./run test`, which sources this file. Each prints its log only if it fails.
# shellcheck shell=bash disable=SC2154

logs=$root/build/checks

pytest() {
  NKPROBE=$root/build/nkprobe /usr/bin/python3 -B -m pytest -q -rs -p no:cacheprovider "$@"
}

lint() { /usr/bin/python3 -B "tests/lint/$1.py"; }

check_lint() {
  cpp_files | xargs clang-format --dry-run --Werror
  lint includes
  /usr/bin/python3 -m flake8 testbed testbed/nkprobe-lab packaging tests
  /usr/bin/python3 -m mypy --strict --cache-dir build/mypy testbed/nkprobe_lab packaging/*.py \
    tests/{bench,lint}/*.py
}

check_standalone() { lint standalone; }
check_tidy() { lint tidy; }

check_unit() {
  configure build-sanitized -DCMAKE_CXX_COMPILER=clang++ -DNKPROBE_TESTS=ON -DNKPROBE_SANITIZE=ON
  cmake --build build-sanitized -j "$jobs" --target unit_tests
  UBSAN_OPTIONS=print_stacktrace=1 ctest --test-dir build-sanitized -j "$jobs" --output-on-failure
}

check_cli() { pytest -n "$jobs" tests/cli; }
# Live tests mostly wait.
check_live() { pytest -n "$((jobs + 4))" tests/live --ignore tests/live/test_docker.py; }
check_docker() { pytest tests/live/test_docker.py; }

# Leaves NAME.log, and NAME.failed if it did.
run_check() {
  local started=$SECONDS status
  set +e
  (set -e; cd "$root"; "check_$1") >"$logs/$1.log" 2>&1
  status=$?
  set -e
  if [ $status != 0 ]; then
    touch "$logs/$1.failed"
    tail -n 200 "$logs/$1.log"
  fi
  grep '^SKIPPED' "$logs/$1.log" || true
  echo "$1: $([ $status = 0 ] && echo ok || echo FAILED), $((SECONDS - started)) s"
}

# A check counts as one test, unless it says how many it ran.
count_results() {
  local name passed=0 failed=0 count
  for name; do
    count=$(grep -E ' in [0-9.]+s' "$logs/$name.log" | grep -oE '[0-9]+ passed' | tail -n 1 || true)
    if [ "$name" = unit ] && [ ! -e "$logs/unit.failed" ]; then
      count=$(grep -c '^\[       OK \]' "$root/build-sanitized/Testing/Temporary/LastTest.log")
    fi
    if [ -e "$logs/$name.failed" ]; then
      failed=$((failed + $(grep -c '^\(FAILED\|ERROR\) ' "$logs/$name.log" | sed 's/^0$/1/' || true)))
      count=${count:-0}
    fi
    count=${count:-1}
    passed=$((passed + ${count% passed}))
  done
  echo "$passed passed, $failed failed"
  [ $failed = 0 ]
}

# Runs those of these checks that are among the caller's `names`.
run_wanted() {
  local name
  for name; do
    if [[ " ${names[*]} " == *" $name "* ]]; then run_check "$name"; fi
  done
}

run_checks() {
  local name names=("$@")
  [ $# -gt 0 ] || names=(docker lint standalone tidy unit cli live)
  for name in "${names[@]}"; do
    declare -F "check_$name" >/dev/null || fail "there is no check '$name'; see ./run --help"
  done
  rm -rf "$logs"
  mkdir -p "$logs"
  # Installing mostly waits, so it goes beside the build.
  install_packages "${build_packages[@]}"
  install_packages "${lab_packages[@]}" "${test_packages[@]}" "${bench_packages[@]}" \
    "$(tidy_package)" &
  local installing=$!
  build >"$logs/build.log" 2>&1 || { tail -n 100 "$logs/build.log"; wait; fail "the build failed"; }
  wait $installing
  echo "install and build: ok, $SECONDS s"
  # The compilers take what the labs leave of the cores.
  run_wanted docker &
  (renice -n 19 -p $BASHPID >/dev/null; run_wanted lint unit tidy standalone) &
  run_wanted cli live
  wait
  count_results "${names[@]}"
}
