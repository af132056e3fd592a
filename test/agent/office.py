"""Has LibreOffice `create` a document, `save` one that it has open, `replace` one with another, or print the `text` of one."""

import os
import subprocess
import sys
import time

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


url = uno.systemPathToFileUrl(os.path.abspath(path))
document = load("private:factory/swriter") if action in ("create", "replace") else load(url, ReadOnly=action == "text")
try:
    if action == "create":
        document.Text.String = "old"
        document.storeToURL(url, ())
    elif action == "text":
        print(document.Text.String)
    else:
        subprocess.run(["begin"], check=True)
        document.Text.String = "new"
        document.store() if action == "save" else document.storeToURL(url, ())
finally:
    document.close(True)
