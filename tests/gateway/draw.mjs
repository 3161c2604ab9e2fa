// node draw.mjs PLAYWRIGHT_FOLDER CHROMIUM URL PICTURE: opens the page, saves a picture, and prints what it found.
import { createRequire } from "node:module";

const [modules, executablePath, url, path] = process.argv.slice(2);
const { chromium } = createRequire(`${modules}/`)("playwright-core");
const browser = await chromium.launch({ executablePath });
const page = await browser.newPage({ viewport: { width: 1000, height: 620 } });
page.on("pageerror", (error) => console.error(error));
await page.route((address) => address.hostname !== "127.0.0.1", (route) => route.abort());
await page.goto(url);
const found = await page.waitForFunction(() => window.found);
await page.screenshot({ path });
console.log(JSON.stringify(await found.jsonValue()));
await browser.close();
