"""Writes the signature of a function or a view from the catalog, in the form that the reference shows."""

import re
import textwrap
from collections import namedtuple

Parameter = namedtuple("Parameter", "name type default", defaults=[None])

# These begin with all the arguments of another function, which the reference does not repeat.
BACKGROUND_FORMS = {"sync_pull_async": "sync_pull", "sync_import_async": "sync_import_records"}

COLUMNS = """SELECT attname, format_type(atttypid, NULL) FROM pg_attribute
             WHERE attrelid = %s::regclass AND attnum > 0 ORDER BY attnum"""
ARGUMENTS = """SELECT a.name, format_type(a.type, NULL) AS type, coalesce(a.mode, 'i') = 'i' AS is_input,
                      pg_get_function_arg_default(p.oid, a.position::int) AS default
               FROM pg_proc AS p, unnest(proargnames, coalesce(proallargtypes, proargtypes), proargmodes)
                                  WITH ORDINALITY AS a (name, type, mode, position)
               WHERE proname = %s AND pronamespace = 'public'::regnamespace ORDER BY a.position, 2"""
RESULT = """SELECT DISTINCT format_type(prorettype, NULL), proretset FROM pg_proc
            WHERE proname = %s AND pronamespace = 'public'::regnamespace"""
ACCESS = """SELECT substring(identity FROM '^public[.]([a-z_]+)'), array_to_string(accesses, ', ')
            FROM peersync.privilege"""


def short(type_name):
    return type_name.replace("timestamp with time zone", "timestamptz")


def shown_type(argument):
    """An argument of type "any" is shown with the type that it stands for."""
    if argument.type != '"any"':
        return short(argument.type)
    return argument.default.rpartition("::")[2] if argument.default else "jsonb"


def without_cast(default):
    return re.sub(r"::[\w \[\]]+$", "", default)


class Signatures:
    def __init__(self, database, settings):
        """`settings` has the type of each connection setting. A signature says <settings> for all of them."""
        self.database = database
        self.settings = settings
        self.access = dict(database.rows(ACCESS))

    def of(self, name):
        if self.database.rows("SELECT FROM pg_views WHERE viewname = %s", name):
            lines = [f"{name} ({self.listed(self.columns_of(name))})"]
        else:
            lines = [f"{name}({self.arguments_of(name)})", f"RETURNS {self.result_of(name)}"]
        wrapped = [textwrap.fill(line, 104, subsequent_indent="    ", break_long_words=False)
                   for line in lines]
        access = self.access[name] or "superuser"
        return "\n".join([*wrapped, f"-- access: {access}\n"]).replace("\N{NO-BREAK SPACE}", " ")

    def arguments_of(self, name):
        inputs = self.parameters_of(name, is_input=True)
        if other := BACKGROUND_FORMS.get(name):
            shared = self.parameters_of(other, is_input=True)
            if inputs[:len(shared)] == shared:
                inputs[:len(shared)] = [Parameter(f"<the arguments of {other}>", None)]
        return self.listed(inputs)

    def result_of(self, name):
        type_name, is_set = self.database.row(RESULT, name)
        columns = self.parameters_of(name, is_input=False)
        if type_name.startswith("peersync."):
            columns = self.columns_of(type_name)
        if columns:
            return f"{'TABLE ' if is_set else ''}({self.listed(columns)})"
        return f"{'SETOF ' if is_set else ''}{short(type_name)}"

    def parameters_of(self, name, is_input):
        """Overloads differ only in their types, so they are written as one."""
        overloads = {}
        for row in self.database.rows(ARGUMENTS, name):
            if row.is_input == is_input:
                overloads.setdefault(row.name, []).append(row)
        return [Parameter(argument, " | ".join(dict.fromkeys(map(shown_type, rows))),
                          next((without_cast(row.default) for row in rows if row.default), None))
                for argument, rows in overloads.items()]

    def columns_of(self, relation):
        return [Parameter(name, short(kind)) for name, kind in self.database.rows(COLUMNS, relation)]

    def listed(self, parameters):
        has_settings = any(parameter.name == "allowed_hours_start" for parameter in parameters)

        def written(parameter):
            stored = self.settings.get(parameter.name)
            if has_settings and stored and parameter.type == stored:
                return "<settings>"
            words = [parameter.name, parameter.type, parameter.default and f"= {parameter.default}"]
            return " ".join(filter(None, words)).replace(" ", "\N{NO-BREAK SPACE}")

        return ", ".join(dict.fromkeys(map(written, parameters)))
