"""Has LibreOffice `create` a document, `save` one that it has open, `replace` one with another, or print the `text` of one."""

import os
import subprocess
import sys
import time
import traceback

import uno
from com.sun.star.beans import PropertyValue
from com.sun.star.connection import NoConnectException

pipe, action, path = sys.argv[1:4]


def connect():
    local = uno.getComponentContext()
    resolver = local.ServiceManager.createInstanceWithContext("com.sun.star.bridge.UnoUrlResolver", local)
    for _ in range(600):
        try:
            remote = resolver.resolve(f"uno:pipe,name={pipe};urp;StarOffice.ComponentContext")
            return remote.ServiceManager.createInstanceWithContext("com.sun.star.frame.Desktop", remote)
        except NoConnectException:
            time.sleep(0.1)
    sys.exit("LibreOffice did not start")


def load(url, **options):
    properties = tuple(PropertyValue(Name=name, Value=value) for name, value in {"Hidden": True, **options}.items())
    return connect().loadComponentFromURL(url, "_blank", 0, properties)


def act():
    url = uno.systemPathToFileUrl(os.path.abspath(path))
    is_new = action in ("create", "replace")
    document = load("private:factory/swriter") if is_new else load(url, ReadOnly=action == "text")
    try:
        if action == "create":
            document.Text.String = "old"
            document.storeToURL(url, ())
        elif action == "text":
            print(document.Text.String, flush=True)
        else:
            subprocess.run(["begin"], check=True)
            document.Text.String = "new"
            document.store() if action == "save" else document.storeToURL(url, ())
    finally:
        document.close(True)


# An ordinary exit destroys UNO's type library while the bridge's own thread still uses it, and now and then that
# thread crashes the process. `os._exit` destroys nothing.
try:
    act()
except Exception:
    traceback.print_exc()
    os._exit(1)
os._exit(0)
