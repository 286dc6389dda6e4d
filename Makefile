# make && make install   build with PGXS and install; PG_CONFIG and DESTDIR are honoured
# make deb               a Debian package in build/
# make dist              an archive of the last commit for PGXN, in build/
# make demo              a first pull between two throwaway servers; KEEP=1 leaves them running
# make test              GoogleTest, pg_regress and pytest, in about eleven minutes; test/run runs a part of them
# make bench             the benchmark
# make lint              formatting, static analysis and the structure of src/
#
# OPTIMIZE=-O0 builds faster, into a folder of its own. WERROR=1 makes warnings errors.
# UBSAN=1 builds with checks for undefined behaviour, which fail the cluster tests.
# UNITY=0 compiles file by file: slower for a whole build, faster after editing one file.
# CXX, CPPFLAGS, CXXFLAGS and LDFLAGS are honoured, from the environment or the command line.

PG_CONFIG ?= pg_config
postgres_major = $(shell $(PG_CONFIG) --version | sed -E 's/[^0-9]*([0-9]+).*/\1/')
control_file := $(wildcard control/pg_peersync.control)
extension_version := $(shell sed -n "s/^default_version *= *'\(.*\)'/\1/p" $(control_file) </dev/null)

# These goals must not depend on PGXS. All but dist first install the Debian packages that they lack.
self_contained := deb dist demo test bench lint
ifneq ($(filter $(self_contained),$(MAKECMDGOALS)),)

.NOTPARALLEL:
.PHONY: $(self_contained) deb-tools
# Optimising doubles the wait for a first build, so these two use an optimised one only if it has been made.
demo test: export OPTIMIZE ?= $(if $(wildcard build/??/pg_peersync.so),-O2,-O0)

deb-tools:
	@scripts/install-packages deb
# Debian's tools clean the tree and write beside it, so they get a copy.
deb: deb-tools
	@rm -rf build/deb && mkdir -p build/deb/source && cp -a $(filter-out build,$(wildcard *)) build/deb/source
	@cd build/deb/source && MAKEFLAGS= PG_SUPPORTED_VERSIONS=$(postgres_major) \
		sh -c 'pg_buildext updatecontrol && dpkg-buildpackage --no-sign'
	@cp build/deb/*.deb build/ && ls $(CURDIR)/build/postgresql-$(postgres_major)-peersync_$(extension_version)_*.deb
dist: release = pg_peersync-$(extension_version)
dist:
	@mkdir -p build && git archive --prefix=$(release)/ --output=build/$(release).zip HEAD
	@echo $(CURDIR)/build/$(release).zip
demo:
	@scripts/install-packages demo
	@scripts/demo $(if $(filter-out 0,$(KEEP)),--keep)
test:
	@scripts/install-packages test
	@test/run
bench:
	@scripts/install-packages bench
	@for benchmark in $$(find test/bench -maxdepth 1 -type f -executable | sort); do $$benchmark || exit; done
lint:
	@scripts/install-packages lint
	@scripts/lint

# Any other goal on the same command line, as in `make clean test`.
other_goals := $(filter-out $(self_contained),$(MAKECMDGOALS))
.PHONY: $(other_goals)
$(other_goals):
	@$(MAKE) --no-print-directory $@

else

OPTIMIZE ?= -O2
WERROR ?= $(CI)

PGXS := $(shell $(PG_CONFIG) --pgxs 2>/dev/null)
ifeq ($(wildcard $(shell $(PG_CONFIG) --includedir-server 2>/dev/null)/postgres.h),)
$(error pg_peersync needs PostgreSQL's server headers: install postgresql-server-dev-15 or later, or set PG_CONFIG)
endif

empty :=
flavour := $(subst $(empty) ,,$(filter-out -O2,$(OPTIMIZE)))
ifneq ($(filter-out 0,$(UBSAN)),)
flavour := $(flavour)-ubsan
override OPTIMIZE += -fsanitize=undefined -D_GLIBCXX_ASSERTIONS
# Under a sanitizer, GCC warns wrongly in library headers.
override WERROR = 0
endif
assertions := $(if $(findstring --enable-cassert,$(shell $(PG_CONFIG) --configure)),-cassert)
BUILD := build/$(postgres_major)$(assertions)$(flavour)
# These folders never see PostgreSQL's headers, so one build of them serves every server version.
PURE_FOLDERS := $(sort $(shell sed -nE '/^pg/q; s/^([a-z_]+).*/\1/p' src/folders.txt))
PURE_BUILD ?= build/pure$(flavour)

install_parts := $(sort $(wildcard control/install/*.sql))

# PGXS replaces these variables with the values that the server was built with.
given_compiler := $(if $(filter-out default,$(origin CXX)),$(CXX))
given_flags := $(PG_CPPFLAGS) $(CPPFLAGS) $(CXXFLAGS) $(PG_CXXFLAGS)
given_linker_flags := $(CXXFLAGS) $(LDFLAGS)

MODULES = $(BUILD)/pg_peersync
MODULEDIR = extension
DATA = $(control_file) $(wildcard control/*--*.sql)
DATA_built = $(BUILD)/pg_peersync--$(extension_version).sql
REGRESS = $(sort $(basename $(notdir $(wildcard sql/*.sql))))
REGRESS_OPTS = --outputdir=$(BUILD) --encoding=UTF8
EXTRA_CLEAN = build
override with_llvm = no
include $(PGXS)

# The compiler that built the server may not be on this machine, as with conda-forge's builds.
compiler := $(or $(given_compiler),$(if $(shell command -v $(firstword $(CXX))),$(CXX),g++))
compile := $(shell command -v ccache) $(compiler) $(shell grep '^-' scripts/compiler-flags.txt) \
	-g1 $(OPTIMIZE) -MMD -MP -ffile-prefix-map=$(CURDIR)=. $(if $(filter-out 0 false,$(WERROR)),-Werror) \
	-iquote src $(given_flags)
link := $(compiler) -pthread $(OPTIMIZE) $(given_linker_flags)
# A server may bring its own OpenSSL or zstd. Its other folders come last, so that all our files see the same headers.
server_includes := -isystem $(includedir_server) $(addprefix -idirafter ,$(sort $(includedir) \
	$(patsubst -I%,%,$(filter -I%,$(shell $(PG_CONFIG) --cppflags)))))
ifneq ($(shell grep -s '^.define HAVE_XLOCALE_H' $(includedir_server)/pg_config.h),)
server_includes += -idirafter scripts/old-glibc
endif
libpq := -L$(libdir) -lpq
libraries := $(shell grep -oE '[ ,]-l\w+' scripts/libraries.txt | tr -d ,)

source_folders := $(sort $(shell find src/ -mindepth 1 -type d))
pure_folders := $(filter $(foreach top,$(PURE_FOLDERS),src/$(top) src/$(top)/%),$(source_folders))

# Headers take most of the compiler's time, so the common ones are precompiled. Without these settings, ccache
# keeps nothing that uses a precompiled header, or one that has just been written.
export CCACHE_SLOPPINESS ?= pch_defines,time_macros,include_file_ctime,include_file_mtime
precompiled := $(BUILD)/precompiled.hpp
# Clang's names the checkout that it was made in, so ccache must not hand it to another.
uncached_for_clang = $(if $(findstring clang,$(shell $(compiler) --version)),CCACHE_DISABLE=1)
$(precompiled).gch: src/base/precompiled.hpp scripts/compiler-flags.txt | build/libraries-found
	@mkdir -p $(@D) && cp $< $(precompiled)
	$(uncached_for_clang) $(compile) -x c++-header -c $< -o $@

# Compiles files as one translation unit. Arguments: the list that the object joins, the object, further
# flags, the files, and other prerequisites.
define object_rule
$1 += $2
$2: $4 $5 scripts/compiler-flags.txt | $(precompiled).gch
	@mkdir -p $$(@D)
	$$(compile) $3 $(addprefix -include ,$(filter-out $(lastword $4),$4)) -c $(lastword $4) -o $$@
endef

# For the same reason the files of a folder are compiled together, so their private names must differ. A file
# that includes Boost takes so long that it stays apart.
apart := $(if $(filter 0,$(UNITY)),%,$(shell grep -rl --include='*.cpp' '<boost/' src/))
together_in = $(filter-out $(apart),$(sort $(wildcard $1/*.cpp)))
# Arguments: the list that the objects join, the build folder, further flags, and the source folder.
compile_folder = \
	$(if $(call together_in,$4),$(eval $(call object_rule,$1,$2/$4.o,$3,$(call together_in,$4),$4/.))) \
	$(foreach file,$(filter $(apart),$(wildcard $4/*.cpp)), \
		$(eval $(call object_rule,$1,$2/$(file).o,$3,$(file))))

pure_objects :=
server_objects :=
unit_objects :=
pure_flags := -include $(precompiled)
server_flags := $(pure_flags) $(server_includes) -Wa,-Isrc
$(foreach folder,$(pure_folders),$(call compile_folder,pure_objects,$(PURE_BUILD),$$(pure_flags),$(folder)))
$(foreach folder,$(filter-out $(pure_folders),$(source_folders)), \
	$(call compile_folder,server_objects,$(BUILD),$$(server_flags),$(folder)))
# The assembler reads these, so the compiler does not list them.
$(filter $(BUILD)/src/dashboard%,$(server_objects)): $(wildcard src/dashboard/page/*)
# Optimising the tests themselves would only make them slower to compile.
$(call compile_folder,unit_objects,$(PURE_BUILD),-O0,test/unit)

# Folders are prerequisites too, so that removing a file from one counts as a change.
$(MODULES)$(DLSUFFIX): $(pure_objects) $(server_objects) src/exports.map $(source_folders:=/.)
	@mkdir -p $(@D)
	$(link) -shared $(LDFLAGS) -Wl,--version-script=src/exports.map -o $@ $(filter %.o,$^) $(libraries) $(libpq)

$(PURE_BUILD)/unit_tests: $(unit_objects) $(pure_objects) test/unit/. $(pure_folders:=/.)
	$(link) -o $@ $(filter %.o,$^) -lgmock -lgtest_main -lgtest $(libraries)

.PHONY: unit-tests
unit-tests: $(PURE_BUILD)/unit_tests
	ln -sf $(<:build/%=%) build/unit_tests

$(DATA_built): $(install_parts) $(wildcard control/install/.)
	@mkdir -p $(@D)
	cat $(install_parts) </dev/null >$@

# Not every program that unpacks the PGXN archive keeps its scripts executable.
build/libraries-found: scripts/libraries.txt
	@bash scripts/check-libraries $(compiler) $(given_flags)
	@mkdir -p $(@D) && touch $@

# PGXS would look for the module under its build folder's name.
.PHONY: uninstall-module
uninstall: uninstall-module
uninstall-module:
	rm -f '$(DESTDIR)$(pkglibdir)/pg_peersync$(DLSUFFIX)'

dependencies := $(wildcard $(patsubst %.o,%.d,$(pure_objects) $(server_objects) $(unit_objects)))
-include $(dependencies)
# They may name a source file that has since been deleted, and -MP covers only the files that were included.
$(sort $(filter %.cpp,$(foreach list,$(dependencies),$(file <$(list))))):

endif
